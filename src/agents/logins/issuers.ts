import type { TokenIssuer } from './login.ts';

export const OPENAI: TokenIssuer = {
  endpoint: 'auth.openai.com/oauth/token',
  revocation: 'auth.openai.com/oauth/revoke',
  hosts: ['api.openai.com', 'chatgpt.com', '*.chatgpt.com', 'auth.openai.com'],
};

export const GITHUB: TokenIssuer = {
  endpoint: 'github.com/login/oauth/access_token',
  hosts: ['github.com', 'api.github.com', '*.githubcopilot.com'],
};

export const COPILOT_SESSIONS: TokenIssuer[] = [
  'api.github.com/copilot_internal/v2/token',
  '*.githubcopilot.com/models/session',
  '*.githubcopilot.com/auto',
].map((endpoint) => ({ endpoint, hosts: ['*.githubcopilot.com'], derived: true }));
