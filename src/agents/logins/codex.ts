import { basename, join } from 'node:path';
import { OPENAI } from './issuers.ts';
import type { AgentLogin } from './login.ts';

const AUTH = '.codex/auth.json';
const MCP = '.codex/.credentials.json';

export const codexLogin: AgentLogin = {
  hosts: ['auth.openai.com'],
  issuers: [OPENAI],
  files: [AUTH, MCP],
  places: [
    {
      file: AUTH,
      at: [],
      tokens: {
        'tokens.access_token': 'access_token',
        'tokens.refresh_token': 'refresh_token',
        'tokens.id_token': 'id_token',
        OPENAI_API_KEY: 'raw_key',
        personal_access_token: 'token',
      },
      fields: ['auth_mode', 'tokens', 'last_refresh'],
      issuer: OPENAI,
    },
    {
      file: MCP,
      at: ['*'],
      tokens: { access_token: 'access_token', refresh_token: 'refresh_token' },
      serverUrl: 'server_url',
    },
  ],
  keys: [{ title: 'OpenAI', shape: /^sk-(?!ant-|or-)/, hosts: ['api.openai.com'] }],
  hostFile: (file, { CODEX_HOME: folder }) => folder && join(folder, basename(file)),
  keychain: { file: AUTH, service: 'Codex Auth' },
};
