/** The proxy alone, between clients and origins that misbehave. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http2 from 'node:http2';
import { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { fileURLToPath } from 'node:url';
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { fingerprint } from '../../../src/text/fingerprint.ts';
import { labAuthority } from '../../harness/authority.ts';
import { describeLab, ORIGIN, sleep, until } from '../../harness/lab.ts';
import { listen } from '../../harness/ports.ts';
import { ask, ask2, begin, exchange, statusesIn } from './clients.ts';
import { LinkedProxy, rule } from './linked-proxy.ts';

const NAME = 'open.example.com';
const ok = (body) => `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}`;

describeLab('faults', () => {
  let proxy;
  const allow = (port, ...more) => proxy.set({ rules: [rule('allow', NAME, { ports: [port] }), ...more] });

  /** An origin that calls `respond` for each head, with how many its connection has had. */
  async function rawOrigin(respond) {
    const heads = [];
    const server = await listen(
      (socket) => {
        let count = 0;
        socket.on('end', () => socket.end());
        socket.on('data', (chunk) => /^[A-Z]+ \//.test(chunk) && (heads.push(String(chunk)), respond(socket, ++count)));
      },
      { host: ORIGIN },
    );
    onTestFinished(server.stop);
    await allow(server.port);
    const host = `${NAME}:${server.port}`;
    return { ...server, heads, host, get: (options) => ask(proxy.door('http'), host, '/', options) };
  }

  /** An origin with TLS, and both versions of HTTP. */
  async function secureOrigin(handle) {
    const inner = http2.createSecureServer(
      { ...labAuthority().certificate(NAME), allowHTTP1: true, maxSessionMemory: 4096 },
      handle,
    );
    const { port, stop } = await listen((socket) => inner.emit('connection', socket), { host: ORIGIN });
    onTestFinished(stop);
    await allow(port);
    return { port, host: `${NAME}:${port}` };
  }

  beforeAll(async () => {
    const clock = fileURLToPath(new URL('hurried-clock.cjs', import.meta.url));
    proxy = await new LinkedProxy().start({}, ['--require', clock]);
  });
  beforeEach(() => void (proxy.records = []));
  afterEach(async () => {
    proxy.dropClients();
    await until(() => proxy.waiting.size === 0);
    expect(proxy.stderr).toBe('');
  });
  afterAll(() => proxy?.close());

  test('a connection that went stale repeats a GET, and never a POST', async () => {
    const origin = await rawOrigin((socket, count) => (count === 1 ? socket.write(ok('fine')) : socket.destroy()));
    const statuses = [await origin.get(), await origin.get(), await origin.get({ method: 'POST' })].map(
      ({ status }) => status,
    );
    expect(statuses).toEqual([200, 200, 502]);
    expect(origin.heads.map((head) => head.split(' ')[0])).toEqual(['GET', 'GET', 'GET', 'POST']);
  });

  test('an answer that nobody asked for never reaches the next request', async () => {
    const origin = await rawOrigin((socket) => socket.write(ok('mine') + ok('stray')));
    expect([(await origin.get()).text, (await origin.get()).text]).toEqual(['mine', 'mine']);
  });

  test('a GET with a body is the last request on its connection', async () => {
    const origin = await rawOrigin((socket, count) => socket.write(ok(String(count))));
    const counts = [
      await origin.get(),
      await origin.get({ headers: { 'Content-Length': 1 }, body: 'x' }),
      await origin.get(),
    ];
    expect(counts.map((answer) => answer.text)).toEqual(['1', '2', '1']);
    expect(origin.heads[1]).toContain('Connection: close');
  });

  test.each([
    [`HTTP/1.1 100 Continue\r\n\r\n${ok('a')}`, 200],
    ['HTTP/1.0 200 OK\r\n\r\na', 200],
    ['HTTP/1.1 204 No Content\r\nTrailer: Sum\r\n\r\n', 204],
    ['HTTP/1.1 101 Switching Protocols\r\n\r\n', 502],
    ['HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab', 502],
    ['SSH-2.0-x\r\n', 502],
    ['', 502],
  ])('the answer %j gives %i', async (answer, status) => {
    const origin = await rawOrigin((socket) => socket.end(answer));
    expect(await origin.get()).toMatchObject({
      status,
      text: { 200: 'a', 204: '', 502: expect.stringContaining('could not complete') }[status],
    });
  });

  test.each([0, 20])('header bytes outside ASCII come back unchanged, with a body %i ms later', async (ms) => {
    const value = Buffer.from('attachment; filename="日本à"').toString('latin1');
    const origin = await rawOrigin(async (socket) => {
      socket.write(`HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Disposition: ${value}\r\n\r\n`, 'latin1');
      await sleep(ms);
      socket.write('a');
    });
    expect(await origin.get()).toMatchObject({ text: 'a', headers: { 'content-disposition': value } });
  });

  test('G5: each request of a connection is checked, not only the first', async () => {
    const origin = await rawOrigin((socket) => socket.write(ok('')));
    const get = (host, more = '') => `GET / HTTP/1.1\r\nHost: ${host}\r\n${more}\r\n`;
    const requests = [
      get(origin.host),
      get('other.example.com'),
      get(origin.host, 'Host: other.example.com\r\n'),
      get(origin.host, 'Connection: close\r\n'),
    ];
    expect(statusesIn(await exchange(await proxy.connect(origin.host), requests.join('')))).toEqual([
      200, 421, 421, 200,
    ]);
  });

  test('G6: a name is judged by the address that it resolves to', async () => {
    const origin = await rawOrigin((socket) => socket.end(ok('')));
    const extraCas = readFileSync(labAuthority().caFile, 'utf8');
    await proxy.set({ upstream: { extraCas, ownSubnets: [`${ORIGIN}/32`] } });
    expect([(await origin.get()).reason, origin.heads]).toEqual(['address', []]);
    await proxy.set({ upstream: { extraCas, ownSubnets: [] } });
    expect((await origin.get()).status).toBe(200);
  });

  test('a rule that arrives while a request waits outranks its approval', async () => {
    const answer = ask(proxy.door('http'), 'late.example.com');
    const held = await proxy.held('late');
    await proxy.set({ rules: [rule('deny', 'late.example.com')] });
    proxy.decide(held, true);
    expect(await answer).toMatchObject({ status: 403, reason: 'rule' });
  });

  test('another protocol is held as a tunnel, and leaves the queue with its client', async () => {
    const echo = await listen((socket) => socket.pipe(socket), { host: ORIGIN });
    onTestFinished(echo.stop);
    const [leaving, staying] = [
      await proxy.connect(`gone.example.com:${echo.port}`),
      await proxy.connect(`ssh.example.com:${echo.port}`),
    ];
    for (const socket of [leaving, staying]) socket.write('SSH-2.0-x\r\n');
    await proxy.held('tcp://gone');
    leaving.destroy();
    expect(await proxy.recorded('tcp://gone')).toMatchObject({ reason: 'abandoned' });
    expect(echo.sockets.size).toBe(0);
    proxy.decide(await proxy.held('tcp://ssh'), true);
    expect(String((await once(staying, 'data'))[0])).toBe('SSH-2.0-x\r\n');
  });

  test('held uploads take only so much memory, and their room comes back', async () => {
    const chunk = Buffer.alloc(2 ** 20);
    const accepted = async (round) => {
      let megabytes = 0;
      for (let at = 0; at < 4; at++) {
        const socket = proxy.door('http');
        socket.write(`POST /${round}/${at} HTTP/1.1\r\nHost: held.example.com\r\nContent-Length: ${2 ** 26}\r\n\r\n`);
        const pump = () => socket.write(chunk, (error) => error || (megabytes++, pump()));
        pump();
      }
      await until(() => proxy.waiting.size === 4 && megabytes > 20);
      for (let last = -1; last !== megabytes; await sleep(200)) last = megabytes;
      const taken = megabytes;
      proxy.dropClients();
      for (const held of proxy.waiting.values()) proxy.decide(held, false);
      for (let at = 0; at < 4; at++) await proxy.recorded(`/${round}/${at}`);
      return taken;
    };
    for (const round of ['first', 'second']) expect(await accepted(round)).toBeLessThan(50);
  });

  test('a barrel whose stalled streams fill the memory loses them, and another goes on', async () => {
    const block = Buffer.alloc(2 ** 21);
    const { port, host } = await secureOrigin(({ url }, response) =>
      url === '/' ? response.end() : response.write(block),
    );
    const quiet = await proxy.http2(NAME, { port, barrel: 'two' });
    const greedy = await Promise.all([1, 2, 3].map(() => proxy.http2(NAME, { port })));
    const cut = Promise.all(greedy.map((session) => new Promise((resolve) => session.on('close', resolve))));
    for (const session of greedy) {
      for (let at = 0; at < 250; at++) session.request({ ':authority': host, ':path': '/large' }).on('error', () => {});
    }
    await cut;
    expect(await proxy.recorded('*')).toMatchObject({ barrel: 'one', reason: 'limit' });
    expect((await ask2(quiet, '/', { ':authority': host })).status).toBe(200);
  });

  test('a stream that an HTTP/2 origin refuses is sent again, but not for ever', async () => {
    let refusals = 1;
    const { port, host } = await secureOrigin(({ stream }, response) =>
      refusals-- > 0 ? stream.close(http2.constants.NGHTTP2_REFUSED_STREAM) : response.end('fine'),
    );
    const session = await proxy.http2(NAME, { port });
    const get = () => ask2(session, '/', { ':authority': host, ':method': 'GET' });
    expect((await get()).text).toBe('fine');
    refusals = Infinity;
    expect((await get()).status).toBe(502);
  });

  test('G17: a token that the provider issues for the user’s own is the user’s', async () => {
    const { port, host } = await secureOrigin(
      (request, response) => request.resume() && response.end('{"access_token":"fresh"}'),
    );
    await proxy.set({
      providers: {
        hosts: [NAME],
        tokenEndpoints: [`${NAME}/token`],
        known: [fingerprint('mine')],
        signedIn: ['shell'],
      },
    });
    const send = async (path, options) => ask(await proxy.secure(NAME, { port }), host, path, options);
    const use = () => send('/use', { headers: { Authorization: 'Bearer fresh' } });
    const refresh = (token) => send('/token', { method: 'POST', body: `refresh_token=${token}` });
    for (const start of [use, () => refresh('theirs')]) {
      const answer = start();
      proxy.decide(await proxy.held(), false);
      expect((await answer).status).toBe(403);
    }
    expect([(await refresh('mine')).status, (await use()).status]).toEqual([200, 200]);
    await until(() => proxy.issued.includes(fingerprint('fresh')));
  });

  test('a barrel whose door cannot open fails alone', async () => {
    const broken = { ...proxy.barrel('broken'), proxyAddress: { directory: `${proxy.folder}/missing` } };
    const barrels = [broken, proxy.barrel('one'), proxy.barrel('three')];
    await expect(proxy.set({ barrels })).rejects.toThrow(/missing/);
    await proxy.set({ barrels });
    expect((await proxy.connect(`${NAME}:443`, 'three')).answer).toContain('200');
  });

  test('C3: when every timeout runs out, silent streams go on, and only a stalled handshake ends', async () => {
    const sources = [];
    const { port, host } = await secureOrigin((request, response) => {
      sources.push(response);
      if (request.url === '/begun') response.write('first ');
    });
    const session = await proxy.http2(NAME, { port });
    const streams = ['/begun', '/unanswered'].flatMap((path) => [
      proxy
        .secure(NAME, { port })
        .then((socket) => begin(socket, host, path))
        .then(text),
      ask2(session, path, { ':authority': host }).then((answer) => answer.text),
    ]);
    const stalled = await proxy.connect(host);
    tls.connect({ servername: NAME, socket: new Duplex({ read() {}, write: (hello) => stalled.write(hello) }) });
    await once(stalled, 'data');
    await until(() => sources.length === 4);
    proxy.child.kill('SIGUSR2');
    await once(stalled.resume(), 'close');
    for (const source of sources) source.end('last');
    expect(await Promise.all(streams)).toEqual(['first last', 'first last', 'last', 'last']);
  });

  test('G8: the proxy ends with its link', async () => {
    const origin = await rawOrigin((socket) => socket.write(ok('')));
    expect((await origin.get()).status).toBe(200);
    proxy.child.stdin.end();
    await once(proxy.child, 'exit');
    await expect(origin.get()).rejects.toThrow();
  });
});
