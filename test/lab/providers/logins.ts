import { createHash } from 'node:crypto';
import { json } from './http.ts';
import { newId } from './model.ts';

export const DEVICE_CODE = 'LABS-1234';
export const MCP_URL = 'https://mcp.example.com/mcp';
/** Every token of a login has this in it, so that one search finds any of them. */
export const TOKEN_MARK = 'LabRealToken';
const EMAIL = 'user@example.com';
const LIFETIME_S = 28_800;

const challengeOf = (verifier = '') => createHash('sha256').update(verifier).digest('base64url');
export const newToken = (prefix) => newId(prefix + TOKEN_MARK);

function chatgptToken(lifetime) {
  const account = { chatgpt_plan_type: 'plus', chatgpt_account_id: 'lab-account', chatgpt_user_id: 'lab-user' };
  const exp = Math.floor(Date.now() / 1000) + lifetime;
  const claims = { jti: newId(''), exp, email: EMAIL, 'https://api.openai.com/auth': account };
  const parts = [{ alg: 'RS256' }, claims].map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'));
  return [...parts, newToken('')].join('.');
}

/** What the OAuth servers have issued. A login has one access token and one refresh token at a time. */
export class Grants {
  /** Each has `host`, `access`, `refresh`, `refreshes` and `revoked`. */
  all = [];
  /** Of a login's first access token, in seconds. */
  firstLifetime = LIFETIME_S;
  /** Called when a refresh token has been used up. The response waits for its result. */
  onRefresh = () => {};
  #owners = new Map();

  last(host) {
    return this.all.findLast((grant) => grant.host === host);
  }

  of(token) {
    return this.#owners.get(token);
  }

  give(grant, { access_token: access, refresh_token: refresh, id_token: id }) {
    if (!this.all.includes(grant)) this.all.push(grant);
    Object.assign(grant, { access, refresh });
    for (const token of [access, refresh, id]) if (token) this.#owners.set(token, grant);
  }

  /** A token that has been replaced or revoked, or a placeholder that has leaked. */
  refuses(token = '') {
    const grant = this.of(token);
    return grant ? grant.revoked || grant.access !== token : token.includes('CooperLogin');
  }
}

/**
 * The providers' OAuth servers. Their login pages sign anyone in at once: the browser's part is to follow the
 * redirect, or to open the page for a device code. Each access token that they issue is added to `tokens`.
 * All rotate refresh tokens, and revoke a login whose old one comes back, which is stricter than Google is.
 */
export function logins({ tokens, grants }) {
  const challenges = new Map();
  const device = { code: newId('device_'), entered: false };

  function newCode(challenge) {
    const code = newId('code_');
    challenges.set(code, challenge);
    return code;
  }

  function authorize({ query }) {
    const callback = new URL(query.redirect_uri);
    callback.search = new URLSearchParams({ code: newCode(query.code_challenge), state: query.state });
    return { status: 302, type: 'text/plain', headers: { location: callback.href } };
  }

  function refusal({ code, code_verifier: verifier, device_code: deviceCode, refresh_token: refreshToken }) {
    if (deviceCode === device.code) return device.entered ? undefined : 'authorization_pending';
    const grant = grants.of(refreshToken);
    if (grant && grant.refresh !== refreshToken) grant.revoked = true;
    if (grant) return grant.revoked ? 'invalid_grant' : undefined;
    const challenge = challenges.get(code);
    return challenges.delete(code) && (!challenge || challenge === challengeOf(verifier)) ? undefined : 'invalid_grant';
  }

  const tokenEndpoint =
    (fields, refusalStatus = 400) =>
    async ({ host, body }) => {
      const error = refusal(body);
      if (error) return json({ error, error_description: `Refused: ${body.refresh_token}` }, refusalStatus);
      const grant = grants.of(body.refresh_token) ?? { host, refreshes: 0, revoked: false };
      const answer = { token_type: 'bearer', ...fields(body.refresh_token ? LIFETIME_S : grants.firstLifetime) };
      tokens.push(answer.access_token);
      grants.give(grant, answer);
      if (body.refresh_token) await grants.onRefresh(++grant.refreshes);
      return json(answer);
    };
  const renewable = (lifetime) => ({ refresh_token: newToken('refresh_'), expires_in: lifetime });
  const chatgpt = tokenEndpoint((lifetime) => ({
    ...renewable(lifetime),
    access_token: chatgptToken(lifetime),
    id_token: chatgptToken(lifetime),
  }));

  function revoke({ body }) {
    if (grants.of(body.token)) grants.of(body.token).revoked = true;
    return json({});
  }

  function startDevice(fields) {
    device.entered = false;
    return json({ user_code: DEVICE_CODE, ...fields });
  }

  function enterDevice() {
    device.entered = true;
    return { status: 200, type: 'text/plain', content: 'The device is signed in.' };
  }

  return {
    'GET claude.com/cai/oauth/authorize': authorize,
    'GET platform.claude.com/oauth/authorize': authorize,
    'POST platform.claude.com/v1/oauth/token': tokenEndpoint((lifetime) => ({
      ...renewable(lifetime),
      access_token: newToken('sk-ant-oat01-'),
      scope: grants.claudeScope ?? 'user:profile user:inference user:sessions:claude_code',
    })),
    'POST platform.claude.com/v1/oauth/token/revoke': revoke,
    'GET api.anthropic.com/api/oauth/profile': () =>
      json({
        account: { uuid: 'lab-account', email: EMAIL },
        organization: { uuid: 'lab-organization', organization_type: 'claude_max' },
      }),
    'GET api.anthropic.com/api/oauth/claude_cli/roles': () => json({ organization_role: 'admin' }),
    'POST api.anthropic.com/api/oauth/claude_cli/create_api_key': () => json({ raw_key: newToken('sk-ant-api03-') }),

    'GET auth.openai.com/oauth/authorize': authorize,
    'POST auth.openai.com/oauth/token': (request) => {
      const { requested_token: wanted, subject_token: subject } = request.body;
      if (!wanted) return chatgpt(request);
      return grants.of(subject) ? json({ access_token: newToken('sk-proj-') }) : json({ error: 'invalid_grant' }, 400);
    },
    'POST auth.openai.com/oauth/revoke': revoke,
    'POST auth.openai.com/api/accounts/deviceauth/usercode': () =>
      startDevice({ device_auth_id: device.code, interval: '1' }),
    'GET auth.openai.com/codex/device': enterDevice,
    'POST auth.openai.com/api/accounts/deviceauth/token': () => {
      if (!device.entered) return json({}, 403);
      const verifier = newId('verifier_');
      const challenge = challengeOf(verifier);
      return json({ authorization_code: newCode(challenge), code_verifier: verifier, code_challenge: challenge });
    },

    'GET github.com/login/oauth/authorize': authorize,
    'POST github.com/login/oauth/access_token': tokenEndpoint(
      () => ({ access_token: newToken('gho_'), scope: 'read:user' }),
      200,
    ),
    'POST github.com/login/device/code': () =>
      startDevice({
        device_code: device.code,
        verification_uri: 'https://github.com/login/device',
        expires_in: 900,
        interval: 1,
      }),
    'GET github.com/login/device': enterDevice,

    'GET accounts.google.com/o/oauth2/v2/auth': authorize,
    'POST oauth2.googleapis.com/token': tokenEndpoint((lifetime) => ({
      ...renewable(lifetime),
      access_token: newToken('ya29.'),
    })),
    'POST oauth2.googleapis.com/tokeninfo': () => json({ expires_in: LIFETIME_S, scope: 'email' }),
    'GET www.googleapis.com/oauth2/v2/userinfo': () => json({ email: EMAIL }),

    'GET mcp.example.com/.well-known/oauth-protected-resource/mcp': () =>
      json({ resource: MCP_URL, authorization_servers: ['https://login.example.com'] }),
    'GET login.example.com/.well-known/oauth-authorization-server': () =>
      json({
        issuer: 'https://login.example.com',
        authorization_endpoint: 'https://login.example.com/authorize',
        token_endpoint: 'https://login.example.com/token',
        registration_endpoint: 'https://login.example.com/register',
        response_types_supported: ['code'],
        grant_types_supported: ['authorization_code', 'refresh_token'],
        code_challenge_methods_supported: ['S256'],
        token_endpoint_auth_methods_supported: ['none'],
      }),
    'POST login.example.com/register': ({ body }) => json({ ...body, client_id: newId('client_') }, 201),
    'GET login.example.com/authorize': authorize,
    'POST login.example.com/token': tokenEndpoint((lifetime) => ({
      ...renewable(lifetime),
      access_token: newToken('mcp_'),
    })),
    'GET mcp.example.com/mcp': (request) => (grants.of(request.credential) ? json({}, 405) : mcpChallenge()),
    'POST mcp.example.com/mcp': (request) => (grants.of(request.credential) ? mcp(request.body) : mcpChallenge()),
  };
}

const mcpChallenge = () => ({
  ...json({ error: 'invalid_token' }, 401),
  headers: {
    'www-authenticate': 'Bearer resource_metadata="https://mcp.example.com/.well-known/oauth-protected-resource/mcp"',
  },
});

function mcp({ id, method, params }) {
  if (id === undefined) return { status: 202, type: 'text/plain' };
  const serverInfo = { name: 'lab', version: '1' };
  const result = {
    initialize: { protocolVersion: params?.protocolVersion, capabilities: { tools: {} }, serverInfo },
    'tools/list': { tools: [] },
    ping: {},
  }[method];
  return json({
    jsonrpc: '2.0',
    id,
    ...(result ? { result } : { error: { code: -32601, message: 'No such method' } }),
  });
}
