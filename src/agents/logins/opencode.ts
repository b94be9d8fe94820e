import { join } from 'node:path';
import { COMMON, DEFAULTS } from '../opencode-providers.ts';
import { COPILOT_SESSIONS, GITHUB, OPENAI } from './issuers.ts';
import type { AgentLogin, LoginPlace, TokenIssuer } from './login.ts';

const AUTH = '.local/share/opencode/auth.json';
const MCP = '.local/share/opencode/mcp-auth.json';

const subscription = (provider: string, issuer: TokenIssuer): LoginPlace => ({
  file: AUTH,
  at: [provider],
  type: 'oauth',
  tokens: { access: 'access_token', refresh: 'refresh_token' },
  expires: 'expires',
  issuer,
});

/** A key goes only over TLS. */
const WITH_KEYS = [...DEFAULTS, ...COMMON].filter(([, { url }]) => url?.startsWith('https:'));

export const opencodeLogin: AgentLogin = {
  hosts: ['auth.openai.com'],
  issuers: [OPENAI, GITHUB, ...COPILOT_SESSIONS],
  files: [AUTH, MCP],
  places: [
    subscription('openai', OPENAI),
    // It keeps GitHub's one token in both members, and sends the second.
    { ...subscription('github-copilot', GITHUB), tokens: { access: 'token', refresh: 'access_token' } },
    ...WITH_KEYS.map(([name, { url }]) => ({
      file: AUTH,
      at: [name],
      type: 'api',
      tokens: { key: 'raw_key' },
      issuer: { hosts: [new URL(url!).hostname] },
    })),
    { file: AUTH, at: ['*'], tokens: {} },
    {
      file: MCP,
      at: ['*'],
      tokens: { 'tokens.accessToken': 'access_token', 'tokens.refreshToken': 'refresh_token' },
      serverUrl: 'serverUrl',
    },
  ],
  hostFile: (file, { XDG_DATA_HOME: folder }) => folder && join(folder, file.replace('.local/share/', '')),
};
