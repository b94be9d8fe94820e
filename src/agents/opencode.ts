import { join } from 'node:path';
import type { Agent } from './agent.ts';
import {
  endpointSetting,
  flagValues,
  foldersUp,
  lookUp,
  valueAt,
  type AgentSetup,
  type Found,
  type Layer,
  type ProviderSetting,
} from './provider-setting.ts';

const SUBCOMMANDS = new Set(
  `acp agent attach auth completion db debug export github import mcp models plug plugin pr providers serve session
   stats uninstall upgrade web`.split(/\s+/),
);

/** Only the interactive screen and `run` take the flag, and `run` must come first. */
function args(userArgs: string[]): string[] {
  const [first = '', ...rest] = userArgs;
  if (first === 'run') return ['run', '--auto', ...rest];
  return SUBCOMMANDS.has(first) ? userArgs : ['--auto=true', ...userArgs];
}

const GOOGLE = 'generativelanguage.googleapis.com';

/** The providers that a barrel reaches by default, by OpenCode's names for them. */
const PROVIDERS = new Map<string, { host: string; key: string; variable?: string }>([
  ['anthropic', { host: 'api.anthropic.com', key: 'ANTHROPIC_API_KEY', variable: 'ANTHROPIC_BASE_URL' }],
  ['openai', { host: 'api.openai.com', key: 'OPENAI_API_KEY', variable: 'OPENAI_BASE_URL' }],
  ['google', { host: GOOGLE, key: 'GEMINI_API_KEY' }],
  ['openrouter', { host: 'openrouter.ai', key: 'OPENROUTER_API_KEY' }],
  ['opencode', { host: 'opencode.ai', key: 'OPENCODE_API_KEY' }],
]);
export const DEFAULT_PROVIDERS = [...PROVIDERS.keys()];
const FILES = ['opencode.json', 'opencode.jsonc'];
const MANAGED = ['/etc/opencode', '/Library/Application Support/opencode'];

/** Lowest precedence first. */
function configLayers({ env, home, workspace, args, read, readSystem, parse }: AgentSetup): Layer[] {
  const inFolder = (folder: string): Layer[] => FILES.flatMap((name) => read(join(folder, name), 'json'));
  const global = join(env.XDG_CONFIG_HOME || join(home, '.config'), 'opencode');
  const project = foldersUp(workspace).reverse();
  return [
    ...read(join(global, 'config.json'), 'json'),
    ...inFolder(global),
    ...(env.OPENCODE_CONFIG ? read(env.OPENCODE_CONFIG, 'json') : []),
    ...project.flatMap(inFolder),
    ...[...project, home].flatMap((folder) => inFolder(join(folder, '.opencode'))),
    ...(env.OPENCODE_CONFIG_DIR ? inFolder(env.OPENCODE_CONFIG_DIR) : []),
    ...(env.OPENCODE_CONFIG_CONTENT ? [parse(env.OPENCODE_CONFIG_CONTENT, 'json', 'OPENCODE_CONFIG_CONTENT')] : []),
    ...MANAGED.flatMap((folder) => FILES.flatMap((name) => readSystem(join(folder, name), 'json'))),
    ...flagValues(args, '--model', '-m').map((model) => ({ source: '--model', data: { model } })),
  ];
}

/** The provider of the configured model, else of the one used last, else the first provider that is configured. */
function chosenProvider({ env, home, read }: AgentSetup, layers: Layer[]): Found | undefined {
  const model = lookUp(layers, 'model');
  if (model?.value) return { ...model, value: expand(model.value, env).split('/')[0]! };
  const state = read(join(env.XDG_STATE_HOME || join(home, '.local/state'), 'opencode/model.json'), 'json');
  const configured = layers.flatMap(({ source, data }) =>
    Object.keys(valueAt(data, ['provider']) ?? {}).map((value) => ({ name: 'provider', value, source })),
  );
  return lookUp(state, 'recent', '0', 'providerID') ?? configured[0];
}

const expand = (text: string, env: AgentSetup['env']): string =>
  text.replace(/\{env:([^}]+)\}/g, (_, name: string) => env[name] ?? '');

function providerSettings(setup: AgentSetup): ProviderSetting[] {
  const { env } = setup;
  const layers = configLayers(setup);
  const chosen = chosenProvider(setup, layers);
  // Any provider with a key is one keystroke away, so its endpoint counts even if it is not the chosen one.
  const withKey = [...PROVIDERS].filter(([, { key }]) => env[key]).map(([id]) => id);
  const endpoints = [...new Set([...(chosen ? [chosen.value] : []), ...withKey])].flatMap((id) => {
    const known = PROVIDERS.get(id);
    const inConfig = lookUp(layers, 'provider', id, 'options', 'baseURL');
    const url = expand(inConfig?.value ?? '', env);
    const found = url ? { ...inConfig!, value: url } : lookUp([{ data: env }], known?.variable ?? '');
    const settings = endpointSetting(found, known ? [known.host] : [], known && [known.key]);
    return settings.map((setting) => ({ ...setting, topic: `endpoint of ${id}` }));
  });
  if (!chosen?.value) return endpoints;
  return [
    { ...chosen, topic: 'provider', target: PROVIDERS.has(chosen.value) ? undefined : chosen.value },
    ...endpoints,
  ];
}

export const opencode: Agent = {
  name: 'opencode',
  title: 'OpenCode',
  package: 'opencode-ai',
  bin: 'opencode',
  promptArgs: ['run'],
  args,
  env: {
    OPENCODE_CONFIG: '$GENERATED/opencode/opencode.json',
    OPENCODE_DISABLE_AUTOUPDATE: '1',
    OPENCODE_DISABLE_LSP_DOWNLOAD: '1',
  },
  allow: [
    { host: 'models.opencode.ai', methods: ['GET'], path: '/api.json' },
    { host: 'opencode.ai', methods: ['POST'], path: '/inference/**' },
    { host: 'api.anthropic.com', methods: ['POST'], path: '/v1/messages' },
    { host: 'api.openai.com', methods: ['GET', 'POST'], path: '/v1/responses' },
    { host: GOOGLE, methods: ['POST'], path: '/v1beta/models/*' },
    { host: 'openrouter.ai', methods: ['POST'], path: '/api/v1/chat/completions' },
    { host: 'chatgpt.com', methods: ['GET', 'POST'], path: '/backend-api/codex/responses' },
    { host: 'auth.openai.com', methods: ['POST'], path: '/oauth/token' },
    { host: 'auth.openai.com', methods: ['POST'], path: '/api/accounts/deviceauth/*' },
  ],
  deny: [],
  credentials: [
    { env: 'ANTHROPIC_API_KEY', hosts: ['api.anthropic.com'] },
    { env: 'OPENAI_API_KEY', hosts: ['api.openai.com'] },
    { env: 'GEMINI_API_KEY', hosts: [GOOGLE], alias: 'GOOGLE_GENERATIVE_AI_API_KEY' },
    { env: 'OPENROUTER_API_KEY', hosts: ['openrouter.ai'] },
    { env: 'OPENCODE_API_KEY', hosts: ['opencode.ai'] },
  ],
  anonymousTokens: ['public'],
  provider: {
    variables: [
      ...['ANTHROPIC_BASE_URL', 'OPENAI_BASE_URL', 'XDG_CONFIG_HOME', 'XDG_STATE_HOME'],
      ...['OPENCODE_CONFIG', 'OPENCODE_CONFIG_DIR', 'OPENCODE_CONFIG_CONTENT'],
    ],
    settings: providerSettings,
    remedy: "repeat it in the project's opencode.json, with a `secrets` entry for its key",
  },
  login: {
    hosts: ['auth.openai.com'],
    tokenEndpoints: ['auth.openai.com/oauth/token'],
    files: ['.local/share/opencode/auth.json'],
  },
  state: ['.config/opencode', '.local/share/opencode', '.local/state/opencode'],
  // At each start it installs its plugin library from npm, unless the folder looks as if it had. No setting stops that.
  seed: () => ({
    '.config/opencode/package-lock.json': { packages: { '': { dependencies: { '@opencode-ai/plugin': '*' } } } },
    '.config/opencode/node_modules/.package-lock.json': { lockfileVersion: 3 },
  }),
  generatedFiles: (note, generatedFolder) => ({
    'opencode/cooper.md': note,
    'opencode/opencode.json': JSON.stringify({
      // Without this key it tries to add it to the file.
      $schema: 'https://opencode.ai/config.json',
      instructions: [`${generatedFolder}/opencode/cooper.md`],
    }),
  }),
  paste: 'shim',
};
