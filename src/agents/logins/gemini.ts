import { join } from 'node:path';
import type { AgentLogin, TokenIssuer } from './login.ts';

const CREDENTIALS = '.gemini/oauth_creds.json';
const ACCOUNTS = '.gemini/google_accounts.json';
const MCP = '.gemini/mcp-oauth-tokens.json';
/** gcloud gets its tokens at the same endpoint. */
const GOOGLE: TokenIssuer = { endpoint: 'oauth2.googleapis.com/token', hosts: ['*.googleapis.com'] };

export const geminiLogin: AgentLogin = {
  hosts: ['accounts.google.com'],
  issuers: [GOOGLE],
  files: [CREDENTIALS, ACCOUNTS, MCP],
  places: [
    {
      file: CREDENTIALS,
      at: [],
      tokens: { access_token: 'access_token', refresh_token: 'refresh_token', id_token: 'id_token' },
      // Other members could name a program that gives the token.
      fields: ['token_type', 'scope', 'expiry_date'],
      expires: 'expiry_date',
      issuer: GOOGLE,
      profile: [{ file: ACCOUNTS, at: [] }],
    },
    {
      file: MCP,
      at: ['*'],
      tokens: { 'token.accessToken': 'access_token', 'token.refreshToken': 'refresh_token' },
      serverUrl: 'mcpServerUrl',
    },
  ],
  lists: { [MCP]: 'serverName' },
  keys: [{ title: 'Google', shape: /^AIza/, hosts: ['generativelanguage.googleapis.com'] }],
  hostFile: (file, { GEMINI_CLI_HOME: home }) => home && join(home, file),
};
