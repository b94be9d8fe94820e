import type { Agent } from './agent.ts';
import { claudeLogin } from './logins/claude.ts';
import { AGENT_TITLES } from './titles.ts';

const CLOUDS = ['BEDROCK', 'MANTLE', 'VERTEX', 'FOUNDRY', 'ANTHROPIC_AWS', 'ANTHROPIC_GOOGLE_CLOUD'];
const ENDPOINTS = ['BEDROCK', 'BEDROCK_MANTLE', 'VERTEX', 'FOUNDRY', 'AWS', 'GOOGLE_CLOUD'];

export const claude: Agent = {
  name: 'claude',
  title: AGENT_TITLES.claude,
  package: '@anthropic-ai/claude-code',
  bin: 'claude',
  promptArgs: ['-p'],
  // Even after `--`, a word such as `update` would be a subcommand.
  openArgs: (prompt) => ['--', /\s/.test(prompt) ? prompt : `${prompt} `],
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
      ...['ANTHROPIC_BASE_URL', 'ANTHROPIC_UNIX_SOCKET', 'ANTHROPIC_FOUNDRY_RESOURCE', 'CLAUDE_CONFIG_DIR'],
      ...CLOUDS.map((name) => `CLAUDE_CODE_USE_${name}`),
      ...ENDPOINTS.map((name) => `ANTHROPIC_${name}_BASE_URL`),
    ],
    related: /^(ANTHROPIC_|CLAUDE_CODE_(OAUTH_TOKEN|SKIP_\w+_AUTH)$|AWS_BEARER_TOKEN_BEDROCK$|CLOUD_ML_REGION$)/,
  },
  login: claudeLogin,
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
  generatedFiles: (note) => ({ 'claude/CLAUDE.md': note, 'claude/managed-settings.json': '{}' }),
  generatedMounts: { claude: '/etc/claude-code' },
  paste: 'shim',
};
