import { createHash } from 'node:crypto';
import { json } from './http.ts';
import { newId } from './model.ts';

export const DEVICE_CODE = 'LABS-1234';
const EMAIL = 'user@example.com';

const challengeOf = (verifier = '') => createHash('sha256').update(verifier).digest('base64url');

function chatgptToken() {
  const account = { chatgpt_plan_type: 'plus', chatgpt_account_id: 'lab-account', chatgpt_user_id: 'lab-user' };
  const claims = { jti: newId(''), exp: 4e9, email: EMAIL, 'https://api.openai.com/auth': account };
  const parts = [{ alg: 'none' }, claims, 'unsigned'];
  return parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
}

/**
 * The providers' OAuth servers. Their login pages sign anyone in at once: the browser's part is to follow the
 * redirect, or to open the page for a device code. Each access token that they issue is added to `tokens`.
 */
export function logins({ tokens }) {
  const challenges = new Map();
  const refreshTokens = new Set();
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
    if (refreshTokens.delete(refreshToken)) return undefined;
    const challenge = challenges.get(code);
    return challenges.delete(code) && (!challenge || challenge === challengeOf(verifier)) ? undefined : 'invalid_grant';
  }

  const tokenEndpoint =
    (fields, refusalStatus = 400) =>
    ({ body }) => {
      const error = refusal(body);
      if (error) return json({ error }, refusalStatus);
      const answer = { token_type: 'bearer', ...fields() };
      tokens.push(answer.access_token);
      if (answer.refresh_token) refreshTokens.add(answer.refresh_token);
      return json(answer);
    };
  const renewable = () => ({ refresh_token: newId('refresh_'), expires_in: 28_800 });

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
    'POST platform.claude.com/v1/oauth/token': tokenEndpoint(() => ({
      ...renewable(),
      access_token: newId('sk-ant-oat01-'),
      scope: 'user:profile user:inference user:sessions:claude_code',
    })),
    'GET api.anthropic.com/api/oauth/profile': () =>
      json({
        account: { uuid: 'lab-account', email: EMAIL },
        organization: { uuid: 'lab-organization', organization_type: 'claude_max' },
      }),
    'GET api.anthropic.com/api/oauth/claude_cli/roles': () => json({ organization_role: 'admin' }),

    'GET auth.openai.com/oauth/authorize': authorize,
    'POST auth.openai.com/oauth/token': tokenEndpoint(() => ({
      ...renewable(),
      access_token: chatgptToken(),
      id_token: chatgptToken(),
    })),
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
      () => ({ access_token: newId('gho_abcdefghijkl'), scope: 'read:user' }),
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
    'POST oauth2.googleapis.com/token': tokenEndpoint(() => ({ ...renewable(), access_token: newId('ya29.') })),
    'POST oauth2.googleapis.com/tokeninfo': () => json({ expires_in: 28_800, scope: 'email' }),
    'GET www.googleapis.com/oauth2/v2/userinfo': () => json({ email: EMAIL }),
  };
}
