/** The proxy signs AWS requests anew: where the credentials come from, how they are renewed, and what is not signed. */
import { createHash, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { canonicalRequest, MockAws, sha256, signerFor } from '../lab/aws.ts';
import { request } from './harness/client.ts';
import { startInternet } from './harness/internet.ts';
import { eventually, save, Service } from './harness/service.ts';

const HOSTS = {
  s3: 'bucket.s3.eu-west-1.amazonaws.com',
  sts: 'sts.eu-west-1.amazonaws.com',
  bedrock: 'bedrock-runtime.eu-west-1.amazonaws.com',
  other: 'api.example.test',
  sso: 'portal.sso.eu-west-1.amazonaws.com',
};
const SECRET = { env: 'AWS_SECRET_ACCESS_KEY', hosts: ['*.amazonaws.com'] };
const MODEL = '/model/arn%3Aaws%3Abedrock%2Fclaude-v1%3A0/invoke';

const aws = new MockAws();
const variablesOf = ({ AccessKeyId, SecretAccessKey, SessionToken }) => ({
  AWS_ACCESS_KEY_ID: AccessKeyId,
  AWS_SECRET_ACCESS_KEY: SecretAccessKey,
  AWS_SESSION_TOKEN: SessionToken,
});
let service, internet, arrived;

beforeAll(async () => {
  service = new Service();
  const handle = (incoming, response) => (arrived.push(incoming.headers), aws.handle(incoming, response));
  internet = await startInternet(join(service.root, 'authority'), { handle, hosts: Object.values(HOSTS) });
  const rules = Object.values(HOSTS).map((host) => ({ action: 'allow', host }));
  rules.push({ action: 'deny', host: HOSTS.s3, path: '/private/**' });
  service.configure({ ...internet.config, monitor_timeout_secs: 600, rules, secrets: [SECRET] });
  await service.up();
});
beforeEach(() => void (arrived = []));
afterAll(() => Promise.all([service.close(), internet?.close()]));

/** A command in the barrel, started with these variables on the host. `send` signs as an SDK in it would. */
async function open(hostVariables) {
  const place = { workspace: service.workspace, tool: 'shell' };
  const { env } = (await service.ask('open', { place, env: hostVariables })).start;
  const barrel = service.runtime.history.at(-1);
  const send = (name, url, { keys = env, host = HOSTS[name], body, chunks, headers: more } = {}) => {
    const time = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
    const scope = `${time.slice(0, 8)}/eu-west-1/${name}/aws4_request`;
    const sign = signerFor(keys.AWS_SECRET_ACCESS_KEY, time, scope);
    const method = body || chunks ? 'PUT' : 'GET';
    const payload = chunks ? 'STREAMING-AWS4-HMAC-SHA256-PAYLOAD' : sha256(body ?? '');
    const headers = { host, 'x-amz-date': time, 'x-amz-security-token': keys.AWS_SESSION_TOKEN, ...more };
    if (name === 's3') headers['x-amz-content-sha256'] = payload;
    const names = Object.keys(headers).sort();
    let signature = sign('', sha256(canonicalRequest({ method, url, headers }, name, names, payload)));
    headers.authorization = `AWS4-HMAC-SHA256 Credential=${keys.AWS_ACCESS_KEY_ID}/${scope}, SignedHeaders=${names.join(';')}, Signature=${signature}`;
    const framed = (chunk) => {
      signature = sign('-PAYLOAD', signature, sha256(''), sha256(chunk.signedAs ?? chunk));
      return [`${chunk.length.toString(16)};chunk-signature=${signature}\r\n`, chunk, '\r\n'].map((part) =>
        Buffer.from(part),
      );
    };
    if (chunks) body = Buffer.concat([...chunks, ''].flatMap(framed));
    return request(barrel, `https://${host}${url}`, { method, headers, body });
  };
  const caller = async (options) => {
    const { text } = await send('bedrock', MODEL, { body: '{}', ...options });
    return JSON.parse(text).caller ?? text;
  };
  return { env, barrel, send, caller };
}

function profile(name, lines) {
  const file = save(join(service.root, `${name}.ini`), `[profile ${name}]\nregion = eu-west-1\n${lines}\n`);
  return { AWS_CONFIG_FILE: file, AWS_PROFILE: name };
}

describe('the credentials', () => {
  test('are those of the command’s own variables, before its profile, and the barrel gets only placeholders', async () => {
    const one = await open({ ...variablesOf(aws.issue('one')), ...profile('unused', '') });
    const endpoint = { AWS_ENDPOINT_URL_S3: 'https://s3.example.test' };
    const two = await open({ ...variablesOf(aws.issue('two', { temporary: false })), ...endpoint });
    expect(two.env).toMatchObject(endpoint);
    expect([await one.caller(), await two.caller()]).toEqual(['one', 'two']);
    expect(one.env).toMatchObject({ AWS_REGION: 'eu-west-1', AWS_DEFAULT_REGION: 'eu-west-1' });
    expect(one.env).not.toHaveProperty('AWS_PROFILE');
    expect(aws.realValues.filter((value) => JSON.stringify([one.env, two.env]).includes(value))).toEqual([]);
  });

  test('of a credential_process are renewed before they expire, and when AWS rejects them', async () => {
    const file = join(service.root, 'process.json');
    const provide = (key, change) => (save(file, JSON.stringify({ Version: 1, ...key, ...change })), key);
    const { caller, send } = await open(profile('process', `credential_process = cat ${file}`));
    const soon = () => ({ Expiration: new Date(Date.now() + 3000).toISOString() });
    const first = aws.issue('first');
    await eventually(async () => (provide(first, soon()), (await caller()) === 'first'), 'the first key');
    const second = provide(aws.issue('second'));
    await eventually(async () => (await caller()) === 'second', 'the second key');

    aws.keys.get(second.AccessKeyId).expired = true;
    provide(aws.issue('third'));
    const chunks = [randomBytes(70_000), randomBytes(9)];
    const [name, upload] = await Promise.all([caller(), send('s3', '/again', { chunks })]);
    expect([name, upload.status]).toEqual(['third', 200]);
    expect(sha256(aws.objects.get('again').data)).toBe(sha256(Buffer.concat(chunks)));
  });

  test('of an expired SSO login stop no command, and work in it once the user has logged in again', async () => {
    const cache = join(service.home, '.aws/sso/cache', `${createHash('sha1').update('corp').digest('hex')}.json`);
    const logIn = (expiresAt) => save(cache, JSON.stringify({ accessToken: aws.ssoToken, expiresAt }));
    logIn('2020-01-01T00:00:00Z');
    const session = '[sso-session corp]\nsso_region = eu-west-1\nsso_start_url = https://corp.example.test/start';
    const { caller } = await open(
      profile('sso', `sso_session = corp\nsso_account_id = 1\nsso_role_name = Dev\n${session}`),
    );
    expect(await caller()).toMatch(/CooperHasNoCredentials.*Run `aws sso login` on the host/);
    expect(arrived).toEqual([]);
    logIn(new Date(Date.now() + 3_600_000));
    await eventually(async () => (await caller()) === 'sso/Dev', 'the new login');
  });

  test('of a failing credential_process are reported without what it printed', async () => {
    const { caller } = await open(profile('failing', `credential_process = sh -c 'echo hunter2 >&2; exit 1'`));
    const text = await caller();
    expect(text).toMatch(/no AWS credentials for the profile ."failing/);
    expect(text + service.supervisor.output).not.toContain('hunter2');
  });

  test('can come from commands: one for each variable, or one that prints JSON', async () => {
    const variables = Object.entries(variablesOf(aws.issue('each')));
    const each = variables.map(([env, value]) => ({ ...SECRET, env, from_command: `echo ${value}` }));
    const json = [{ ...SECRET, from_command: `echo '${JSON.stringify(aws.issue('json'))}'` }];
    for (const [name, secrets] of Object.entries({ each, json, '': [SECRET] })) {
      service.configure({ secrets });
      if (name) expect(await (await open({})).caller()).toBe(name);
    }
  });
});

describe('a request', () => {
  let me;
  beforeAll(async () => void (me = await open(variablesOf(aws.issue('me')))));

  test('with a large body is signed', async () => {
    const body = Buffer.alloc(35 * 2 ** 20);
    expect(JSON.parse((await me.send('bedrock', MODEL, { body })).text)).toEqual({ caller: 'me', bytes: body.length });
  });

  test('is not sent if its signature is wrong, or if a rule would change its key', async () => {
    const keys = { ...me.env, AWS_SECRET_ACCESS_KEY: 'wrong' };
    expect(await me.send('s3', '/wrong', { keys, body: 'x' })).toMatchObject({ status: 403, reason: 'signature' });
    expect(await service.logged(`https://${HOSTS.s3}/wrong`)).toMatchObject({ status: 403 });
    expect(await me.send('s3', '/a/../b', { body: 'x' })).toMatchObject({
      status: 400,
      text: expect.stringContaining('path rules'),
    });
    expect(arrived).toEqual([]);
    const chunks = ['right', Object.assign(Buffer.from('wrong'), { signedAs: 'other' })];
    expect(await me.send('s3', '/wrong', { chunks })).toMatchObject({ status: 403, reason: 'signature' });
    expect(aws.objects.has('wrong')).toBe(false);
  });

  test('G16: to another host keeps its placeholders, and so does one after the secret is removed', async () => {
    await me.send('bedrock', MODEL, { host: HOSTS.other });
    service.configure({ secrets: [] });
    await service.ask('status');
    await me.send('bedrock', MODEL);
    service.configure({ secrets: [SECRET] });
    await service.ask('status');
    await me.send('bedrock', MODEL);
    expect(arrived.map(({ authorization }) => authorization.includes(me.env.AWS_ACCESS_KEY_ID))).toEqual([
      true,
      true,
      false,
    ]);
  });

  test('G16: gets no real value back in an error, in any form', async () => {
    const { text } = await me.send('s3', '/echo');
    const bytes = Buffer.from(/Bytes>([^<]+)/.exec(text)[1].replaceAll(' ', ''), 'hex');
    expect(String(bytes)).toContain('x-amz-security-token:***');
    const real = [...aws.realValues, arrived[0].authorization.slice(-64)];
    expect(real.filter((value) => text.includes(value))).toEqual([]);
  });

  test('G17: with someone else’s key is held, in a header or a URL, until the user says that the key is theirs', async () => {
    const keys = variablesOf(aws.issue('stranger'));
    const decided = async (response, url, ...command) => {
      const held = await service.held(`https://${HOSTS.s3}${url}`);
      await service.succeed(command[0], held.id, ...command.slice(1));
      return (await response).status;
    };
    for (const query of [
      `X-Amz-Credential=${keys.AWS_ACCESS_KEY_ID}%2F20260101%2Fr%2Fs3%2Faws4_request`,
      'AWSAccessKeyId=THEIRS',
    ])
      expect(await decided(request(me.barrel, `https://${HOSTS.s3}/?${query}`), `/?${query}`, 'deny')).toBe(403);
    expect(arrived).toEqual([]);
    expect(await decided(me.send('s3', '/one', { keys, body: '1' }), '/one', 'approve', '--mine')).toBe(200);
    expect((await me.send('s3', '/two', { keys, body: '2' })).status).toBe(200);
    expect(aws.accepted.at(-1).name).toBe('stranger');
  });

  test('G16: for credentials as JSON gets placeholders, which outlive the proxy', async () => {
    const options = { body: 'Action=GetSessionToken', headers: { accept: 'application/json' } };
    const { text } = await me.send('sts', '/', options);
    const keys = variablesOf(JSON.parse(text).Credentials);
    expect(Object.values(keys).filter((value) => aws.realValues.includes(value))).toEqual([]);
    await service.ask('restart-proxy');
    expect(await me.caller({ keys })).toBe('me>session');
    const stored = readFileSync(join(service.installation.home, 'credentials.json')) + JSON.stringify(service.audit());
    expect(aws.realValues.filter((value) => stored.includes(value))).toEqual([]);
  });
});
