import { join } from 'node:path';
import type { AgentLogin, TokenIssuer } from './login.ts';

const CREDENTIALS = '.claude/.credentials.json';
const STATE = '.claude/.claude.json';
const SUBSCRIPTION: TokenIssuer = {
  endpoint: 'platform.claude.com/v1/oauth/token',
  revocation: 'platform.claude.com/v1/oauth/token/revoke',
  hosts: ['api.anthropic.com', 'mcp-proxy.anthropic.com', 'platform.claude.com', 'claude.ai'],
};
const API_KEY: TokenIssuer = {
  endpoint: 'api.anthropic.com/api/oauth/claude_cli/create_api_key',
  hosts: ['api.anthropic.com'],
  derived: true,
};
const tokens = { accessToken: 'access_token', refreshToken: 'refresh_token' };
const profile = [{ file: STATE, at: ['oauthAccount'] }];

export const claudeLogin: AgentLogin = {
  hosts: ['claude.ai', 'claude.com', 'platform.claude.com'],
  issuers: [SUBSCRIPTION, API_KEY],
  files: [CREDENTIALS],
  places: [
    { file: CREDENTIALS, at: ['claudeAiOauth'], tokens, expires: 'expiresAt', issuer: SUBSCRIPTION, profile },
    { file: STATE, at: ['primaryApiKey'], tokens: { '': 'raw_key' }, issuer: API_KEY, profile },
    { file: CREDENTIALS, at: ['mcpOAuth', '*'], tokens, serverUrl: 'serverUrl' },
  ],
  hostFile: (file, { CLAUDE_CONFIG_DIR: folder }) =>
    file === STATE ? join(folder ?? '', '.claude.json') : folder && join(folder, '.credentials.json'),
  keychain: { file: CREDENTIALS, service: 'Claude Code-credentials' },
};
