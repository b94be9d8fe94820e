import { join } from 'node:path';
import type { Agent } from './agent.ts';
import {
  endpointSetting,
  flagValues,
  lookUp,
  valueAt,
  type AgentSetup,
  type Layer,
  type ProviderSetting,
} from './provider-setting.ts';

/** The lowest layer of its settings: the user's config.toml and flags override it. */
const settings = (note: string, workspace: string): string => `developer_instructions = ${JSON.stringify(note)}
check_for_update_on_startup = false

[projects.${JSON.stringify(workspace)}]
trust_level = "trusted"

[analytics]
enabled = false

[features]
daemon_auto_start = false
daemon_updates = false
# It would clone its plugin catalogue from GitHub at each start.
plugins = false
# ChatGPT's connectors act on the user's other accounts, through a host that looks like the provider's.
apps = false

# The interactive screen ignores a key in the environment unless a provider names it.
[model_providers.openai-key]
name = "OpenAI"
env_key = "CODEX_API_KEY"
supports_websockets = true
`;

const HOSTS = ['api.openai.com', 'chatgpt.com'];
const KEYS = ['OPENAI_API_KEY', 'CODEX_API_KEY'];

/** Lowest precedence first. A project's own config.toml cannot choose a provider. */
function configLayers({ env, home, args, read, readSystem, parse }: AgentSetup): Layer[] {
  const folder = env.CODEX_HOME || join(home, '.codex');
  const flags = flagValues(args, '--config', '-c').flatMap((pair) => {
    const [, key, value] = /^\s*(profile|model_provider\S*?|\w+_base_url)\s*=\s*(.*)$/s.exec(pair) ?? [];
    // A value that is not TOML counts as a string.
    return key ? parse(`${key} = ${/^["'[{]/.test(value!) ? value : JSON.stringify(value)}`, 'toml', '--config') : [];
  });
  const base = [...readSystem('/etc/codex/config.toml', 'toml'), ...read(join(folder, 'config.toml'), 'toml')];
  const profile = flagValues(args, '--profile', '-p').at(-1) ?? lookUp([...base, ...flags], 'profile')?.value;
  // Older versions keep a profile in a table, and newer ones in a file.
  const ofProfile = profile
    ? [
        ...base.map(({ source, data }) => ({ source, data: valueAt(data, ['profiles', profile]) })),
        ...read(join(folder, `${profile}.config.toml`), 'toml'),
      ]
    : [];
  const local = args.includes('--oss') ? [{ source: '--oss', data: { model_provider: 'oss' } }] : [];
  return [...base, ...ofProfile, ...flags, ...local, ...readSystem('/etc/codex/managed_config.toml', 'toml')];
}

function modelProvider(layers: Layer[], env: AgentSetup['env']): ProviderSetting[] {
  const chosen = lookUp(layers, 'model_provider');
  if (!chosen?.value || chosen.value === 'openai') {
    const inConfig = lookUp(layers, 'openai_base_url');
    return endpointSetting(inConfig?.value ? inConfig : lookUp([{ data: env }], 'OPENAI_BASE_URL'), HOSTS, KEYS);
  }
  const field = (name: string): string | undefined => lookUp(layers, 'model_providers', chosen.value, name)?.value;
  const url = field('base_url');
  if (url) {
    const usesKey = field('requires_openai_auth') === 'true' || KEYS.includes(field('env_key') ?? '');
    return endpointSetting({ ...chosen, value: url }, HOSTS, usesKey ? KEYS : []);
  }
  // A provider of the user's with no base_url is OpenAI. Any other name is built in, such as ollama.
  const isOpenAi = chosen.value === 'openai-key' || field('name') !== undefined;
  return [{ ...chosen, topic: chosen.name, target: isOpenAi ? undefined : chosen.value }];
}

function providerSettings(setup: AgentSetup): ProviderSetting[] {
  const layers = configLayers(setup);
  return [
    ...modelProvider(layers, setup.env).map((setting) => ({ ...setting, topic: 'model_provider' })),
    ...endpointSetting(lookUp(layers, 'chatgpt_base_url'), HOSTS),
  ];
}

export const codex: Agent = {
  name: 'codex',
  title: 'Codex CLI',
  package: '@openai/codex',
  bin: 'codex',
  promptArgs: ['exec'],
  args: (userArgs) => ['--dangerously-bypass-approvals-and-sandbox', ...userArgs],
  keyArgs: ['--config', 'model_provider="openai-key"'],
  env: {},
  allow: [
    { host: 'api.openai.com', methods: ['GET', 'POST'], path: '/v1/responses/**' },
    { host: 'api.openai.com', methods: ['GET'], path: '/v1/models' },
    { host: 'chatgpt.com', methods: ['GET', 'POST'], path: '/backend-api/codex/responses/**' },
    { host: 'chatgpt.com', methods: ['GET'], path: '/backend-api/codex/models' },
    // The account's limits and managed settings.
    { host: 'chatgpt.com', methods: ['GET'], path: '/backend-api/wham/**' },
    { host: 'auth.openai.com', methods: ['POST'], path: '/oauth/token' },
    { host: 'auth.openai.com', methods: ['POST'], path: '/oauth/revoke' },
    { host: 'auth.openai.com', methods: ['POST'], path: '/api/accounts/deviceauth/*' },
    { host: 'raw.githubusercontent.com', methods: ['GET'], path: '/openai/codex/**' },
    // Its plugin catalogue, which it downloads at each start if the user has plugins.
    { host: 'github.com', methods: ['GET'], path: '/openai/plugins.git/info/refs' },
    { host: 'github.com', methods: ['POST'], path: '/openai/plugins.git/git-upload-pack' },
  ],
  deny: [
    { host: 'ab.chatgpt.com' },
    { host: 'chatgpt.com', path: '/backend-api/wham/statsig/**' },
    { host: 'chatgpt.com', path: '/backend-api/codex/analytics-events/**' },
    // The account's own plugins, and other ways to the catalogue.
    { host: 'chatgpt.com', path: '/backend-api/plugins/**' },
    { host: 'chatgpt.com', path: '/backend-api/ps/plugins/**' },
    { host: 'api.github.com', path: '/repos/openai/plugins/**' },
  ],
  // It lists its models at chatgpt.com even with an API key.
  credentials: [
    { env: 'OPENAI_API_KEY', hosts: HOSTS, alias: 'CODEX_API_KEY' },
    { env: 'CODEX_API_KEY', hosts: HOSTS },
  ],
  provider: {
    variables: ['CODEX_HOME', 'OPENAI_BASE_URL'],
    settings: providerSettings,
    remedy: 'choose the provider with `--config` after `--`, or in the config.toml of its state folder',
  },
  login: {
    hosts: ['auth.openai.com'],
    tokenEndpoints: ['auth.openai.com/oauth/token'],
    files: ['.codex/auth.json'],
  },
  state: ['.codex'],
  generatedFiles: (note, _generatedFolder, workspace) => ({ 'codex/config.toml': settings(note, workspace) }),
  generatedMounts: { codex: '/etc/codex' },
  paste: 'x11',
  nestedSandbox: true,
};
