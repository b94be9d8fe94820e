/** `cooper remote`, and G26 as it concerns the page's server. phone.test.ts has the page itself. */
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import jsQR from 'jsqr';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { requestSchema } from '../../src/control/schema.ts';
import { sendLine } from '../../src/streams/lines.ts';
import { authorityIn } from '../harness/authority.ts';
import { accepts, freePort, listen } from '../harness/ports.ts';
import { request } from './harness/client.ts';
import { codeOf, pairDevice, send } from './harness/device.ts';
import { startInternet } from './harness/internet.ts';
import { eventually, save, Service } from './harness/service.ts';

const TUNNEL = 'https://docs.example.test';
const VIEW = { type: 'view' };

let service, internet, barrel, port, file;

beforeAll(async () => {
  service = new Service();
  internet = await startInternet(join(service.root, 'authority'));
  const rules = [{ action: 'allow', host: 'docs.example.test' }];
  service.configure({ ...internet.config, monitor_timeout_secs: 600, rules });
  await service.up();
  barrel = await service.barrel();
  port = await freePort(2);
  file = join(service.installation.home, 'remote.json');
});
afterAll(() => Promise.all([service.close(), internet?.close()]));

const start = (settings) => service.ask('remote-start', { settings: { port, ...settings } });
const pairWith = (site, code) => send(site, '/pair', { body: { code, name: 'other' } });

/** What a camera would read from the terminal. */
function scan(output) {
  const lines = output.split('\n').filter((line) => /^[█▀▄ ]+$/.test(line));
  const rows = lines.flatMap((line) => ['▀', '▄'].map((half) => [...line].map((one) => one === '█' || one === half)));
  const SCALE = 4;
  const pixelsOf = (row) => row.flatMap((isLight) => Array(SCALE * 4).fill(isLight ? 255 : 0));
  const pixels = rows.flatMap((row) => Array(SCALE).fill(pixelsOf(row)).flat());
  return jsQR(Uint8ClampedArray.from(pixels), rows[0].length * SCALE, rows.length * SCALE).data;
}

describe('pairing', () => {
  test('takes the QR code of `remote start`, once, and stores only a hash', async () => {
    const output = await service.succeed('remote', 'start', '--port', String(port), '--url', `${TUNNEL}/`);
    const site = { link: scan(output), url: TUNNEL, listening: `http://localhost:${port}` };
    expect(output.split('\n')).toContain(site.link);
    expect(site.link).toMatch(/^https:\/\/docs\.example\.test\/#[\w-]{22}$/);
    const outcome = service.ask('remote-paired');
    expect(await pairWith(site, 'A'.repeat(22))).toMatchObject({ status: 403 });
    const { token, ask } = await pairDevice(site, '\x1b[2JMy Phone');
    expect(await outcome).toEqual({ device: '2jmy-phone' });
    expect(await pairWith(site, codeOf(site))).toMatchObject({ status: 403 });
    expect(await ask(VIEW)).toMatchObject({ status: 200 });
    // Some tunnels name the listener in `Host`.
    expect(await ask(VIEW, { headers: { host: `localhost:${port}` } })).toMatchObject({ status: 200 });

    expect((await service.ask('remote-status')).devices).toMatchObject([{ connected: true }]);
    const status = JSON.parse(await service.succeed('remote', 'status', '--json'));
    expect(status).toMatchObject({ on: true, url: TUNNEL, devices: [{ name: '2jmy-phone', origin: TUNNEL }] });
    expect(statSync(file).mode & 0o777).toBe(0o600);
    const stored = [readFileSync(file, 'utf8'), JSON.stringify(service.audit()), service.supervisor.output].join();
    for (const secret of [token, codeOf(site)]) expect(stored).not.toContain(secret);
  });

  test('ends with a newer link or with `stop`, and guesses are limited without shutting devices out', async () => {
    const [old, site] = [await start(), await start()];
    expect(await pairWith(site, codeOf(old))).toMatchObject({ status: 403 });
    const { ask } = await pairDevice(site, 'guessed-at');
    const guesses = await Promise.all(Array.from({ length: 40 }, () => pairWith(site, 'guess')));
    expect(new Set(guesses.map(({ status }) => status))).toEqual(new Set([403, 429]));
    expect(await ask(VIEW)).toMatchObject({ status: 200 });

    await start();
    const outcome = service.ask('remote-paired');
    await service.ask('remote-stop');
    expect(await outcome).toEqual({});
    expect(await accepts(port)).toBe(false);
  });
});

describe('G26', () => {
  test('only a paired device, from its own origin, reads or decides', async () => {
    const site = await start();
    const { token, ask } = await pairDevice(site, 'owner');
    const response = request(barrel, 'https://api.example.test/held');
    const { id } = await service.held('https://api.example.test/held');
    const allow = { type: 'decide', id, verdict: 'allow' };
    const refusals = [
      [401, { token: undefined }],
      [401, { token: codeOf(site) }],
      [401, { token: JSON.parse(readFileSync(file, 'utf8')).devices.at(-1).tokenHash }],
      [401, { token: undefined, headers: { cookie: `cooper-token=${token}` } }],
      [401, { headers: { origin: `http://127.0.0.1:${port}` } }],
      [403, { headers: { origin: `http://localhost:${port + 1}` } }],
      [403, { headers: { origin: 'null' } }],
      [403, { headers: { origin: undefined } }],
      [403, { headers: { 'sec-fetch-site': 'same-site' } }],
      [404, { method: 'OPTIONS' }],
      [415, { headers: { 'content-type': 'text/plain' } }],
      [421, { headers: { host: `rebound.test:${port}` } }],
    ];
    for (const [status, options] of refusals)
      for (const body of [allow, VIEW]) {
        const refused = await ask(body, options);
        expect(refused.status, JSON.stringify(options)).toBe(status);
        expect(refused.text).not.toContain(id);
        expect(Object.keys(refused.headers).join()).not.toMatch(/access-control|cookie/);
      }
    for (const path of ['/api', '/../remote.json', '/cooper.js', '//'])
      expect(await send(site, path)).toMatchObject({ status: 404 });

    expect((await ask(VIEW)).result.view.held).toMatchObject([{ id }]);
    expect(await ask(allow)).toMatchObject({ status: 200 });
    expect(await response).toMatchObject({ status: 200 });
    expect(await ask(allow)).toMatchObject({ status: 409, error: expect.stringContaining('no longer waiting') });
  });

  test('a device can ask only for what is on the list, within limits', async () => {
    const { ask } = await pairDevice(await start(), 'curious');
    const types = requestSchema.options.map(({ shape }) => shape.type.value);
    const served = [];
    for (const type of [...types, 'constructor'])
      if ((await ask({ type, settings: {}, device: 'owner' })).status !== 400) served.push(type);
    expect(served.sort()).toEqual(['agent-changes', 'watch']);
    expect(await ask('{')).toMatchObject({ status: 400 });
    expect(await ask({ ...VIEW, seen: 'x'.repeat(132_000) })).toMatchObject({ status: 413 });

    const { ask: flood } = await pairDevice(await start(), 'eager');
    const unfinished = Array.from({ length: 33 }, () =>
      flood(VIEW, { headers: { 'content-length': 99 } }).catch(String),
    );
    expect(await Promise.race(unfinished)).toMatchObject({ status: 429 });
    expect(await ask(VIEW)).toMatchObject({ status: 200 });
  });

  test('revoking ends at once what the device has open, and no other device', async () => {
    const kept = await pairDevice(await start(), 'kept');
    const site = await start();
    const { token, ask } = await pairDevice(site, 'lost');
    const response = request(barrel, 'https://api.example.test/late');
    const { id } = await service.held('https://api.example.test/late');
    // Its headers are accepted before the revocation, and its body comes after.
    const headers = { origin: site.url, authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const slow = http.request(`${site.url}/api`, { method: 'POST', headers: { ...headers, expect: '100-continue' } });
    const slowResponse = once(slow, 'response');
    await once(slow.on('error', String), 'continue');
    const follow = (seen) => ask({ ...VIEW, seen }).then((got) => (got.result ? follow(got.result.version) : got));
    const waiting = follow();

    await service.succeed('remote', 'revoke', 'lost');
    slow.end(JSON.stringify({ type: 'decide', id, verdict: 'allow' }));
    expect((await slowResponse)[0].statusCode).toBe(401);
    expect(await waiting).toMatchObject({ status: 401 });
    expect(await ask(VIEW)).toMatchObject({ status: 401 });
    expect(await kept.ask({ type: 'decide', id, verdict: 'deny' })).toMatchObject({ status: 200 });
    expect(await response).toMatchObject({ status: 403 });
    expect(service.audit()).toContainEqual(expect.objectContaining({ url: 'lost', reason: 'revoked', by: 'cli' }));
  });

  test('a barrel reaches the page by no rule or forward, and cannot listen in its place', async () => {
    const control = await listen((socket) => socket.end('HTTP/1.1 200 OK\r\n\r\n'), { port: port + 1 });
    onTestFinished(control.stop);
    const forwards = [port, port + 1].map((one) => ({ container_port: one, host_port: one }));
    service.configure({ port_forward_rules: forwards });
    onTestFinished(() => service.configure({ port_forward_rules: [] }));
    const throughForward = async (to) => {
      const channel = barrel.connect('host');
      sendLine(channel, { to: 'port', port: to });
      channel.write(`GET / HTTP/1.0\r\nHost: localhost:${to}\r\n\r\n`);
      return Buffer.concat(await channel.toArray().catch(() => [])).toString();
    };
    await start();
    expect(await request(barrel, `${TUNNEL}/`)).toMatchObject({ status: 200 });
    await pairDevice(await start({ url: TUNNEL }), 'tunnelled');
    expect(await request(barrel, `${TUNNEL}/`)).toMatchObject({ status: 403 });
    expect(await throughForward(port)).toBe('');
    expect(await throughForward(port + 1)).toContain('200 OK');

    // The devices' tokens are still in their browsers, under this port.
    await service.ask('remote-stop');
    const expose = () => service.ask('expose', { where: barrel.spec.name, port: 3000, hostPort: port, keep: true });
    await expect(expose()).rejects.toThrow(/is kept for the page/);
    for (const { name } of (await service.ask('remote-status')).devices)
      await service.ask('remote-revoke', { device: name });
    await expose();
    await expect(start()).rejects.toThrow(/is in use/);
    await service.ask('unexpose', { hostPort: port });
  });
});

describe('an address', () => {
  test("is served only over TLS, with a certificate that is no CA's and keeps its fingerprint", async () => {
    const site = await start({ address: '127.0.0.1' });
    const { cert } = JSON.parse(readFileSync(file, 'utf8')).certificate;
    const { fingerprint256, ca, issuer } = new X509Certificate(cert);
    expect([site.fingerprint, ca, issuer]).toEqual([fingerprint256, false, 'CN=Cooper remote']);
    expect(await (await pairDevice(site, 'on-the-lan', { ca: cert })).ask(VIEW)).toMatchObject({ status: 200 });
    await expect(send({ ...site, listening: `http://127.0.0.1:${port}` }, '/')).rejects.toThrow();
    expect(await service.ask('remote-start', { settings: {} })).toMatchObject({ fingerprint: site.fingerprint });
  });

  test("takes the user's certificate, and bad settings leave the page as it was", async () => {
    const authority = authorityIn(join(service.root, 'authority'));
    const pem = authority.certificate('laptop.test');
    const [cert, key] = ['cert', 'key'].map((name) => save(join(service.root, name), pem[name]));
    const settings = { address: '127.0.0.1', url: `https://laptop.test:${port}`, cert, key };
    const site = await start(settings);
    expect(site.fingerprint).toBeUndefined();
    const taken = await listen(() => {});
    onTestFinished(taken.stop);
    for (const [change, message] of [
      [{ port: taken.port }, /is in use/],
      [{ url: 'other.test' }, /is not for other.test/],
      [{ key: cert }, /cannot be read as a key/],
      [{ key: join(service.root, 'authority/ca.key') }, /is not the key of/],
      [{ cert: `${cert}.missing` }, /There is no file/],
    ])
      await expect(start({ ...settings, ...change })).rejects.toThrow(message);
    const { ask } = await pairDevice(site, 'trusting', { ca: readFileSync(authority.caFile) });
    expect(await ask(VIEW)).toMatchObject({ status: 200 });
  });
});

test('a device can be revoked while Cooper is down, and a file from a newer Cooper is left alone', async () => {
  await service.ask('remote-stop');
  const [kept, lost] = [await pairDevice(await start(), 'kept'), await pairDevice(await start(), 'lost')];
  await service.crash();
  await service.succeed('remote', 'revoke', 'lost');
  await service.up();
  await eventually(() => accepts(port), 'the page');
  expect([(await kept.ask(VIEW)).status, (await lost.ask(VIEW)).status]).toEqual([200, 401]);

  await service.crash();
  const newer = JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), format: 2 });
  save(file, newer);
  await service.up();
  expect((await service.ask('status')).warnings.join()).toContain('from a newer Cooper');
  await expect(start()).rejects.toThrow(/from a newer Cooper/);
  expect([await accepts(port), readFileSync(file, 'utf8')]).toEqual([false, newer]);
});
