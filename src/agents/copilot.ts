import type { Agent } from './agent.ts';
import { copilotLogin } from './logins/copilot.ts';
import { AGENT_TITLES } from './titles.ts';

/** Each plan has a host of its own, such as api.business.githubcopilot.com. */
const API = '*.githubcopilot.com';
const HOSTS = ['api.github.com', API];
const MODEL_PATHS = ['/chat/completions', '/responses', '/v1/messages/**', '/models/**', '/auto'];
const TELEMETRY = ['telemetry', 'telemetry.individual', 'telemetry.business', 'telemetry.enterprise'];
const APPROVE_ALL = ['--allow-all-tools', '--allow-all-paths', '--allow-all-urls'];

export const copilot: Agent = {
  name: 'copilot',
  title: AGENT_TITLES.copilot,
  package: '@github/copilot',
  bin: 'copilot',
  promptArgs: ['-p'],
  openArgs: (prompt) => [`--interactive=${prompt}`],
  args: (userArgs) => {
    // It uploads each session to GitHub unless told not to.
    const remote = userArgs.some((word) => /^--(no-)?remote/.test(word)) ? [] : ['--no-remote-export'];
    return [...APPROVE_ALL, ...remote, ...userArgs];
  },
  env: {
    // Exactly "true" also trusts the workspace.
    COPILOT_ALLOW_ALL: 'true',
    COPILOT_AUTO_UPDATE: 'false',
    COPILOT_SETUP_TERMINAL: 'false',
    COPILOT_CUSTOM_INSTRUCTIONS_DIRS: '$GENERATED/copilot',
  },
  allow: [
    { host: API, methods: ['GET'] },
    ...MODEL_PATHS.map((path) => ({ host: API, methods: ['POST'], path })),
    // Its built-in GitHub tools. The ones that write are at /mcp, and are held.
    { host: API, methods: ['POST', 'DELETE'], path: '/mcp/readonly' },
    { host: 'api.github.com', methods: ['GET'], path: '/copilot_internal/**' },
    { host: 'api.github.com', methods: ['GET'], path: '/copilot/mcp_registry' },
    { host: 'api.github.com', methods: ['GET'], path: '/user' },
    { host: 'github.com', methods: ['POST'], path: '/login/device/code' },
    { host: 'github.com', methods: ['POST'], path: '/login/oauth/access_token' },
  ],
  deny: [
    ...TELEMETRY.map((name) => ({ host: `${name}.githubcopilot.com` })),
    { host: 'copilot-telemetry.githubusercontent.com' },
    // It looks for a new version even with updates off.
    { host: 'api.github.com', path: '/repos/github/copilot-cli/releases/**' },
  ],
  credentials: [
    { env: 'COPILOT_GITHUB_TOKEN', hosts: HOSTS },
    { env: 'GH_TOKEN', hosts: HOSTS, reserved: false },
    { env: 'GITHUB_TOKEN', hosts: HOSTS, reserved: false },
  ],
  provider: {
    variables: ['COPILOT_PROVIDER_BASE_URL', 'COPILOT_PROVIDERS_CONFIG', 'COPILOT_GH_HOST', 'GH_HOST'],
    related: /^COPILOT_(PROVIDER_|MODEL$|OFFLINE$)/,
  },
  login: copilotLogin,
  state: ['.copilot'],
  // A barrel has no keychain, and without this a login is not kept.
  seed: () => ({ '.copilot/settings.json': { storeTokenPlaintext: true } }),
  generatedFiles: (note) => ({ 'copilot/cooper.instructions.md': note }),
  paste: 'x11',
};
