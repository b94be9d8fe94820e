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

/** GitHub Enterprise Cloud with data residency gives each customer a domain. Its tokens stay within that one. */
export function tenantHosts(host: string): string[] {
  const domain = /(?:^|\.)([a-z\d-]+\.ghe\.com)$/.exec(host)?.[1];
  return domain ? [domain, `*.${domain}`] : [];
}

export const GITHUB_TENANTS: TokenIssuer[] = [GITHUB, ...COPILOT_SESSIONS].map(({ endpoint, derived }) => ({
  endpoint: endpoint.replace(/^[^/]+/, '*.ghe.com'),
  hosts: [],
  hostsFor: tenantHosts,
  derived,
}));

/** Undefined for a GitHub that is hosted elsewhere. */
export function tenantIssuer(host: string): TokenIssuer | undefined {
  const hosts = tenantHosts(host);
  return hosts[0] ? { endpoint: GITHUB.endpoint.replace('github.com', hosts[0]), hosts } : undefined;
}
