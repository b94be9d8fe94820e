import type { Agent } from './agent.ts';
import { opencodeLogin } from './logins/opencode.ts';
import { AGENT_TITLES } from './titles.ts';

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

export const opencode: Agent = {
  name: 'opencode',
  title: AGENT_TITLES.opencode,
  package: 'opencode-ai',
  bin: 'opencode',
  promptArgs: ['run'],
  openArgs: (prompt) => [`--prompt=${prompt}`],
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
    related: /_API_KEY$/,
  },
  login: opencodeLogin,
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
