import type { Agent } from './agent.ts';
import { codexLogin } from './logins/codex.ts';
import { AGENT_TITLES } from './titles.ts';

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

export const codex: Agent = {
  name: 'codex',
  title: AGENT_TITLES.codex,
  package: '@openai/codex',
  bin: 'codex',
  promptArgs: ['exec'],
  openArgs: (prompt) => ['--', prompt],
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
  provider: { variables: ['CODEX_HOME', 'OPENAI_BASE_URL'], related: /^(AZURE_)?OPENAI_/ },
  login: codexLogin,
  state: ['.codex'],
  generatedFiles: (note, _generatedFolder, workspace) => ({ 'codex/config.toml': settings(note, workspace) }),
  generatedMounts: { codex: '/etc/codex' },
  paste: 'x11',
  nestedSandbox: true,
};
