import { join } from 'node:path';
import type { Agent } from './agent.ts';
import {
  endpointSetting,
  flagValues,
  lookUp,
  switchSetting,
  valueAt,
  type AgentSetup,
  type ProviderSetting,
} from './provider-setting.ts';

/** Each switch, with its provider and the variable that changes that provider's endpoint. */
const CLOUDS = [
  ['CLAUDE_CODE_USE_BEDROCK', 'Amazon Bedrock', 'ANTHROPIC_BEDROCK_BASE_URL'],
  ['CLAUDE_CODE_USE_MANTLE', 'Amazon Bedrock', 'ANTHROPIC_BEDROCK_MANTLE_BASE_URL'],
  ['CLAUDE_CODE_USE_VERTEX', 'Google Vertex AI', 'ANTHROPIC_VERTEX_BASE_URL'],
  ['CLAUDE_CODE_USE_FOUNDRY', 'Microsoft Foundry', 'ANTHROPIC_FOUNDRY_BASE_URL'],
  ['CLAUDE_CODE_USE_ANTHROPIC_AWS', 'Claude on AWS', 'ANTHROPIC_AWS_BASE_URL'],
  ['CLAUDE_CODE_USE_ANTHROPIC_GOOGLE_CLOUD', 'Claude on Google Cloud', 'ANTHROPIC_GOOGLE_CLOUD_BASE_URL'],
] as const;
const MANAGED = ['/etc/claude-code', '/Library/Application Support/ClaudeCode'].flatMap((folder) => [
  `${folder}/managed-settings.json`,
  `${folder}/managed-settings.d`,
]);

/** The `env` of a settings file overrides the environment. `apiKeyHelper` chooses a key, and no provider. */
function providerSettings({ env, home, workspace, args, read, readSystem, parse }: AgentSetup): ProviderSetting[] {
  const files = [
    ...read(join(env.CLAUDE_CONFIG_DIR || join(home, '.claude'), 'settings.json'), 'json'),
    ...read(join(workspace, '.claude/settings.json'), 'json'),
    ...read(join(workspace, '.claude/settings.local.json'), 'json'),
    ...flagValues(args, '--settings').flatMap((value) =>
      value.trim().startsWith('{') ? parse(value, 'json', '--settings') : read(value, 'json'),
    ),
    ...MANAGED.flatMap((path) => readSystem(path, 'json')),
  ];
  const layers = [{ data: env }, ...files.map(({ source, data }) => ({ source, data: valueAt(data, ['env']) }))];
  return [
    ...CLOUDS.flatMap(([name, provider, endpoint]) => {
      const cloud = switchSetting(lookUp(layers, name), provider);
      return cloud[0]?.target ? [...cloud, ...endpointSetting(lookUp(layers, endpoint), [])] : cloud;
    }),
    ...endpointSetting(lookUp(layers, 'ANTHROPIC_BASE_URL'), ['api.anthropic.com'], ['ANTHROPIC_API_KEY']),
    ...endpointSetting(lookUp(layers, 'ANTHROPIC_UNIX_SOCKET'), [], ['ANTHROPIC_API_KEY']),
  ];
}

export const claude: Agent = {
  name: 'claude',
  title: 'Claude Code',
  package: '@anthropic-ai/claude-code',
  bin: 'claude',
  promptArgs: ['-p'],
  args: (userArgs) => ['--dangerously-skip-permissions', ...userArgs],
  env: {
    IS_SANDBOX: '1',
    // Puts .claude.json inside the state folder, where it can be replaced by rename.
    CLAUDE_CONFIG_DIR: '$HOME/.claude',
    CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: '1',
    CLAUDE_CODE_DISABLE_OFFICIAL_MARKETPLACE_AUTOINSTALL: '1',
    DISABLE_AUTOUPDATER: '1',
  },
  allow: [
    { host: 'api.anthropic.com', methods: ['POST'], path: '/v1/messages' },
    { host: 'api.anthropic.com', methods: ['POST'], path: '/v1/messages/count_tokens' },
    { host: 'api.anthropic.com', methods: ['GET'], path: '/v1/models/**' },
    // The account's profile, limits and managed settings.
    { host: 'api.anthropic.com', methods: ['GET', 'HEAD'], path: '/api/**' },
    { host: 'api.anthropic.com', methods: ['POST'], path: '/api/oauth/claude_cli/**' },
    { host: 'platform.claude.com', methods: ['GET', 'HEAD', 'POST'], path: '/v1/oauth/**' },
  ],
  deny: [
    { host: 'statsig.anthropic.com' },
    { host: 'api.anthropic.com', path: '/api/event_logging/**' },
    { host: 'api.anthropic.com', path: '/api/claude_code/metrics' },
  ],
  credentials: [
    { env: 'ANTHROPIC_API_KEY', hosts: ['api.anthropic.com'] },
    { env: 'CLAUDE_CODE_OAUTH_TOKEN', hosts: ['api.anthropic.com'] },
  ],
  provider: {
    variables: [
      ...['ANTHROPIC_BASE_URL', 'ANTHROPIC_UNIX_SOCKET', 'CLAUDE_CONFIG_DIR'],
      ...CLOUDS.flatMap(([name, , endpoint]) => [name, endpoint]),
    ],
    settings: providerSettings,
    remedy: 'repeat it in `barrel_env_vars`, with a `secrets` entry for its key',
  },
  login: {
    hosts: ['claude.ai', 'claude.com', 'platform.claude.com'],
    tokenEndpoints: ['platform.claude.com/v1/oauth/token', 'api.anthropic.com/api/oauth/claude_cli/create_api_key'],
    files: ['.claude/.credentials.json'],
  },
  state: ['.claude'],
  seed: ({ workspace, env }) => ({
    '.claude/.claude.json': {
      hasCompletedOnboarding: true,
      bypassPermissionsModeAccepted: true,
      projects: { [workspace]: { hasTrustDialogAccepted: true } },
      // It asks before using a key from the environment, and records the approval by the key's last 20 characters.
      ...(env.ANTHROPIC_API_KEY && { customApiKeyResponses: { approved: [env.ANTHROPIC_API_KEY.slice(-20)] } }),
    },
  }),
  generatedFiles: (note) => ({ 'claude/CLAUDE.md': note }),
  generatedMounts: { claude: '/etc/claude-code' },
  paste: 'shim',
};
