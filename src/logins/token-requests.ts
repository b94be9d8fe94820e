/** What becomes of a barrel's request to a token endpoint, and of the response. */
import type { Agent } from '../agents/agent.ts';
import { matchesEndpoint } from '../policy/endpoint.ts';
import type { TokenCall, TokenResponse, TokenResult } from '../protocol/token-call.ts';
import { readPlaceholder } from '../protocol/login.ts';
import type { Account, Login } from './account.ts';
import { jsonResponse, type Refresher } from './refresh.ts';
import type { TokenRequest } from './send.ts';
import {
  newLogin,
  placeholdersOf,
  readFields,
  splitTokens,
  withoutTokens,
  writeFields,
  type Fields,
} from './tokens.ts';

type Destination = Pick<Login, 'endpoint' | 'hosts' | 'derived'>;

export interface TokenContext {
  account: Account;
  user: NonNullable<Login['madeBy']>;
  refresher: Refresher;
  send(request: Omit<TokenRequest, 'upstream'>): Promise<TokenResponse>;
}

/** Where the tokens that this request may get can go. Undefined if it is no login of the agent's. */
function destinationOf({ login }: Agent, url: URL, { values }: Fields, mcpHost?: string): Destination | undefined {
  const issuer = login.issuers.find(({ endpoint }) =>
    matchesEndpoint(endpoint, { host: url.hostname, path: url.pathname }),
  );
  const resource = typeof values.resource === 'string' && URL.canParse(values.resource) && new URL(values.resource);
  const server = resource ? resource.protocol === 'https:' && resource.hostname : mcpHost;
  const isMcp = server && values.grant_type === 'authorization_code' && values.code_verifier !== undefined;
  const endpoint = url.host + url.pathname;
  // An MCP server may leave its logins to GitHub or Google, and then names itself as the resource.
  if (issuer) {
    const hosts = issuer.hostsFor?.(url.hostname) ?? issuer.hosts;
    return { endpoint, derived: issuer.derived, hosts: [...hosts, ...(isMcp && resource ? [server] : [])] };
  }
  return isMcp ? { endpoint, hosts: [server] } : undefined;
}

const isIssuedBy = ({ endpoint }: Login, url: URL): boolean =>
  endpoint === url.host + url.pathname || endpoint === url.host;

/** Stores the response's tokens as a new login, and gives it placeholders. */
function keepTokens({ account, user }: TokenContext, destination: Destination, response: TokenResponse): TokenResponse {
  if (response.status >= 300) return response;
  const fields = readFields(response.body);
  if (!fields)
    throw new Error('The response is neither JSON nor a form, so its tokens cannot be kept out of the barrel.');
  const { tokens } = splitTokens(fields.values);
  if (Object.keys(tokens).length === 0) return response;
  const login = newLogin({ ...destination, madeBy: user }, tokens);
  account.add(login);
  return { ...response, body: writeFields({ ...fields, values: { ...fields.values, ...placeholdersOf(login) } }) };
}

async function sendWith(
  { send }: TokenContext,
  call: TokenCall,
  fields: Fields,
  name: string,
  token: string,
): Promise<TokenResponse> {
  const body = writeFields({ ...fields, values: { ...fields.values, [name]: token } });
  const response = await send({ url: call.url, headers: call.headers, body });
  return { ...response, body: withoutTokens(response.body, [token]) };
}

export async function serveTokenCall(context: TokenContext, call: TokenCall): Promise<TokenResult> {
  const { account, user, refresher } = context;
  const url = new URL(call.url);
  const fields = readFields(call.body) ?? { values: {}, isJson: false };
  const destination = destinationOf(account.agent, url, fields, call.mcpHost);
  if (call.response) return keepTokens(context, destination!, call.response);

  /** The login that a field names. An agent that has run since before its login was migrated has the real token. */
  const named = (field: string): { login: Login; name: string; token: string; generation: number } | undefined => {
    const text = fields.values[field];
    const { handle, generation = 0 } = readPlaceholder(text) ?? {};
    for (const login of account.usableBy(user))
      for (const [name, token] of Object.entries(login.tokens))
        if (token.handle === handle || token.value === text)
          return { login, name, token: token.value, generation: handle ? generation : login.generation };
    return undefined;
  };

  const refreshed = named('refresh_token');
  if (
    refreshed?.name === 'refresh_token' &&
    isIssuedBy(refreshed.login, url) &&
    fields.values.grant_type === 'refresh_token'
  )
    return refresher.refresh(account, refreshed.login, refreshed.generation, { ...call, fields });

  // Codex exchanges its ID token for an API key.
  const subject = named('subject_token');
  if (subject && destination && isIssuedBy(subject.login, url)) {
    const response = await sendWith(context, call, fields, 'subject_token', subject.token);
    return keepTokens(context, { ...destination, derived: true }, response);
  }

  const revoked = named('token');
  if (revoked && revoked.login.endpoint?.split('/')[0] === url.host && /\/revo(ke|cation)\w*$/.test(url.pathname)) {
    account.removeLogin(revoked.login);
    // A logout in a barrel must not sign out the host.
    return revoked.login.sharedWith ? jsonResponse(200, {}) : sendWith(context, call, fields, 'token', revoked.token);
  }
  return destination ? 'intercept' : 'forward';
}
