import { join } from 'node:path';
import { COPILOT_SESSIONS, GITHUB } from './issuers.ts';
import type { AgentLogin } from './login.ts';

const file = '.copilot/config.json';
const USERS = 'https://github.com:*';
const profile = ['loggedInUsers', 'lastLoggedInUser'].map((key) => ({ file, at: [key] }));

export const copilotLogin: AgentLogin = {
  hosts: ['github.com'],
  issuers: [GITHUB, ...COPILOT_SESSIONS],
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
    { file, at: ['authTokens', '*'], tokens: {}, profile },
  ],
  hostFile: (_file, { COPILOT_HOME: folder }) => folder && join(folder, 'config.json'),
  keychain: { file, service: 'copilot-cli', at: (account) => ['authTokens', account, 'token'] },
};
