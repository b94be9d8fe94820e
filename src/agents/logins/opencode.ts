import { join } from 'node:path';
import { COMMON, DEFAULTS } from '../opencode-providers.ts';
import { memberAt } from '../../text/json-path.ts';
import { COPILOT_SESSIONS, GITHUB, GITHUB_TENANTS, OPENAI, tenantIssuer } from './issuers.ts';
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

/** A plain `sk-` is missing, since many providers' keys begin so. */
const KEY_SHAPES: [provider: string, title: string, shape: RegExp][] = [
  ['anthropic', 'Anthropic', /^sk-ant-api/],
  ['openai', 'OpenAI', /^sk-(proj|svcacct)-/],
  ['google', 'Google', /^AIza/],
  ['openrouter', 'OpenRouter', /^sk-or-v1-/],
  ['cerebras', 'Cerebras', /^csk-/],
  ['groq', 'Groq', /^gsk_/],
  ['perplexity', 'Perplexity', /^pplx-/],
  ['xai', 'xAI', /^xai-/],
];

function githubOf(_key: string, value: unknown): TokenIssuer | undefined {
  const enterprise = memberAt(value, ['enterpriseUrl']);
  return typeof enterprise === 'string' && enterprise ? tenantIssuer(enterprise) : GITHUB;
}

export const opencodeLogin: AgentLogin = {
  hosts: ['auth.openai.com'],
  issuers: [OPENAI, GITHUB, ...COPILOT_SESSIONS, ...GITHUB_TENANTS],
  files: [AUTH, MCP],
  places: [
    subscription('openai', OPENAI),
    // It keeps GitHub's one token in both members, and sends the second.
    {
      ...subscription('github-copilot', GITHUB),
      tokens: { access: 'token', refresh: 'access_token' },
      issuerOf: githubOf,
    },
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
  keys: KEY_SHAPES.map(([provider, title, shape]) => ({
    title,
    shape,
    hosts: [new URL(new Map(WITH_KEYS).get(provider)!.url!).hostname],
  })),
  hasOtherProviders: true,
  hostFile: (file, { XDG_DATA_HOME: folder }) => folder && join(folder, file.replace('.local/share/', '')),
};
