import { join } from 'node:path';
import { COPILOT_SESSIONS, GITHUB, GITHUB_TENANTS, tenantIssuer } from './issuers.ts';
import type { AgentLogin } from './login.ts';

const file = '.copilot/config.json';
const MCP = '.copilot/mcp-oauth-config';
const USERS = 'https://github.com:*';
const profile = ['loggedInUsers', 'lastLoggedInUser'].map((key) => ({ file, at: [key] }));

export const copilotLogin: AgentLogin = {
  hosts: ['github.com'],
  issuers: [GITHUB, ...COPILOT_SESSIONS, ...GITHUB_TENANTS],
  files: [file],
  places: [
    {
      file,
      at: ['authTokens', USERS],
      tokens: { token: 'access_token', refreshToken: 'refresh_token' },
      issuer: GITHUB,
      profile,
    },
    // Where older versions keep it.
    { file, at: ['copilotTokens', USERS], tokens: { '': 'access_token' }, issuer: GITHUB, profile },
    {
      file,
      at: ['authTokens', 'https://*'],
      tokens: { token: 'access_token', refreshToken: 'refresh_token' },
      issuerOf: (key) => tenantIssuer(/^https:\/\/([^:]*)/.exec(key)![1]!),
      profile,
    },
    { file, at: ['authTokens', '*'], tokens: {}, profile },
    {
      file: MCP,
      at: ['*'],
      tokens: { 'tokens.accessToken': 'access_token', 'tokens.refreshToken': 'refresh_token' },
      serverUrl: 'client.serverUrl',
    },
  ],
  folders: { [MCP]: { client: '.json', tokens: '.tokens.json' } },
  keys: [{ title: 'GitHub', shape: /^(gh[ou]_|github_pat_)/, hosts: GITHUB.hosts }],
  hostFile: (_file, { COPILOT_HOME: folder }) => folder && join(folder, 'config.json'),
  keychain: { file, service: 'copilot-cli', at: (account) => ['authTokens', account, 'token'] },
};
