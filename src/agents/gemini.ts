import type { Agent } from './agent.ts';
import { geminiLogin } from './logins/gemini.ts';
import { AGENT_TITLES } from './titles.ts';

const API = 'generativelanguage.googleapis.com';
const CODE_ASSIST = 'cloudcode-pa.googleapis.com';
/** These subcommands reject the flags below. */
const SUBCOMMANDS = new Set(['mcp', 'extension', 'extensions', 'skill', 'skills', 'hook', 'hooks', 'gemma', 'models']);
/** It reads the GEMINI.md of each folder that it is given. */
const FLAGS = ['--yolo', '--skip-trust', '--include-directories=/opt/cooper/gemini'];

export const gemini: Agent = {
  name: 'gemini',
  title: AGENT_TITLES.gemini,
  package: '@google/gemini-cli',
  bin: 'gemini',
  promptArgs: ['-p'],
  openArgs: (prompt) => [`--prompt-interactive=${prompt}`],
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
    related: /^(GEMINI_MODEL|GOOGLE_(API_KEY|CLOUD_\w+))$/,
  },
  login: geminiLogin,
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
