import { join } from 'node:path';
import type { Agent } from './agent.ts';
import {
  endpointSetting,
  foldersUp,
  lookUp,
  type AgentSetup,
  type Layer,
  type ProviderSetting,
} from './provider-setting.ts';

const API = 'generativelanguage.googleapis.com';
const CODE_ASSIST = 'cloudcode-pa.googleapis.com';
/** These subcommands reject the flags below. */
const SUBCOMMANDS = new Set(['mcp', 'extension', 'extensions', 'skill', 'skills', 'hook', 'hooks', 'gemma', 'models']);
/** It reads the GEMINI.md of each folder that it is given. */
const FLAGS = ['--yolo', '--skip-trust', '--include-directories=/opt/cooper/gemini'];
const SYSTEM_FOLDERS = ['/etc/gemini-cli', '/Library/Application Support/GeminiCli'];

/** It loads only the first .env file that it finds. */
function firstEnvFile({ workspace, read }: AgentSetup, home: string): Layer[] {
  for (const folder of [...foldersUp(workspace), home]) {
    for (const name of ['.gemini/.env', '.env']) {
      const found = read(join(folder, name), 'dotenv');
      if (found.length > 0) return found;
    }
  }
  return [];
}

function providerSettings(setup: AgentSetup): ProviderSetting[] {
  const { env, workspace, read, readSystem } = setup;
  const home = env.GEMINI_CLI_HOME || setup.home;
  const system = (path: string | undefined, name: string): Layer[] =>
    path ? read(path, 'json') : SYSTEM_FOLDERS.flatMap((folder) => readSystem(join(folder, name), 'json'));
  const files = [
    ...system(env.GEMINI_CLI_SYSTEM_DEFAULTS_PATH, 'system-defaults.json'),
    ...[home, workspace].flatMap((folder) => read(join(folder, '.gemini/settings.json'), 'json')),
    ...system(env.GEMINI_CLI_SYSTEM_SETTINGS_PATH, 'settings.json'),
  ];
  const variables = [...firstEnvFile(setup, home), { data: env }];
  // The method in the settings overrides the variable.
  const selected = lookUp(files, 'security', 'auth', 'selectedType');
  const method = selected?.value ? selected : lookUp(variables, 'GOOGLE_GENAI_USE_VERTEXAI');
  const isVertex = /^(vertex-ai|true)$/.test(method?.value ?? '');
  const target = isVertex ? 'Google Vertex AI' : undefined;
  return [
    ...(method ? [{ ...method, topic: 'vertex', value: String(isVertex), target }] : []),
    ...(isVertex ? endpointSetting(lookUp(variables, 'GOOGLE_VERTEX_BASE_URL'), []) : []),
    ...endpointSetting(lookUp(variables, 'GOOGLE_GEMINI_BASE_URL'), [API], ['GEMINI_API_KEY']),
    ...endpointSetting(lookUp(variables, 'CODE_ASSIST_ENDPOINT'), [CODE_ASSIST]),
  ];
}

export const gemini: Agent = {
  name: 'gemini',
  title: 'Gemini CLI',
  package: '@google/gemini-cli',
  bin: 'gemini',
  promptArgs: ['-p'],
  args: (userArgs) => (SUBCOMMANDS.has(userArgs[0] ?? '') ? userArgs : [...FLAGS, ...userArgs]),
  env: {
    // It looks for xclip only in an X11 session.
    XDG_SESSION_TYPE: 'x11',
    GEMINI_CLI_TRUSTED_FOLDERS_PATH: '$GENERATED/gemini-trust.json',
  },
  allow: [
    { host: API, methods: ['GET', 'POST'], path: '/v1beta/models/**' },
    { host: CODE_ASSIST, methods: ['POST'], path: '/v1internal:*' },
    { host: CODE_ASSIST, methods: ['GET'], path: '/v1internal**' },
    { host: 'oauth2.googleapis.com', methods: ['POST'], path: '/token' },
    { host: 'oauth2.googleapis.com', methods: ['POST'], path: '/tokeninfo' },
    { host: 'www.googleapis.com', methods: ['GET'], path: '/oauth2/v2/userinfo' },
  ],
  deny: [{ host: 'play.googleapis.com' }, { host: CODE_ASSIST, path: '/v1internal:recordCodeAssistMetrics' }],
  credentials: [{ env: 'GEMINI_API_KEY', hosts: [API] }],
  provider: {
    variables: [
      ...['GOOGLE_GEMINI_BASE_URL', 'GOOGLE_GENAI_USE_VERTEXAI', 'GOOGLE_VERTEX_BASE_URL', 'CODE_ASSIST_ENDPOINT'],
      ...['GEMINI_CLI_HOME', 'GEMINI_CLI_SYSTEM_SETTINGS_PATH', 'GEMINI_CLI_SYSTEM_DEFAULTS_PATH'],
    ],
    settings: providerSettings,
    remedy: "repeat it in `barrel_env_vars` or the project's .gemini/settings.json, with a `secrets` entry for its key",
  },
  login: {
    hosts: ['accounts.google.com'],
    tokenEndpoints: ['oauth2.googleapis.com/token'],
    files: ['.gemini/oauth_creds.json', '.gemini/google_accounts.json'],
  },
  state: ['.gemini'],
  // It ignores a system-wide settings file that root does not own, so these cannot be in `generatedFiles`.
  seed: ({ env, hasLogin }) => ({
    '.gemini/settings.json': {
      general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
      privacy: { usageStatisticsEnabled: false },
      ...(hasLogin && { security: { auth: { selectedType: 'oauth-personal' } } }),
      ...(env.GEMINI_API_KEY && { security: { auth: { selectedType: 'gemini-api-key' } } }),
    },
  }),
  generatedFiles: (note) => ({
    'gemini/GEMINI.md': note,
    'gemini-trust.json': JSON.stringify({ '/': 'TRUST_FOLDER' }),
  }),
  paste: 'shim',
};
