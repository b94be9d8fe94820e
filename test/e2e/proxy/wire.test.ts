/** What goes in comes out: HTTP/1.1, HTTP/2 and WebSockets through the proxy alone. */
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { describeLab, sleep, until } from '../../harness/lab.ts';
import { startOrigin } from '../../harness/origin.ts';
import { ask, ask2, begin, exchange, statusesIn } from './clients.ts';
import { LinkedProxy, rule } from './linked-proxy.ts';

const HOST = 'open.example.com';
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
const summarise = async (request, response) => {
  const bytes = await buffer(request).catch(() => 'cut');
  response.end(`${request.method} ${request.url} ${digest(bytes)}`);
};
const summary = (method, url, body = '') => `${method} ${url} ${digest(body)}`;

/** Resolves once `progress()` has stood still for a moment. */
async function stalled(progress) {
  for (let last = -1; last !== progress(); await sleep(200)) last = progress();
  return progress();
}

function* endless(counter) {
  for (const chunk = Buffer.alloc(65_536); counter.bytes < 2 ** 30; counter.bytes += chunk.length) yield chunk;
}

describe.each([
  ['HTTP/1.1', false],
  ['HTTP/2', true],
])('an origin with %s', (_name, h2) => {
  describeLab('the wire', () => {
    let proxy, origin;
    const get = async (path, options) => ask(await proxy.secure(HOST), HOST, path, options);

    beforeAll(async () => {
      proxy = await new LinkedProxy().start({ rules: [rule('allow', HOST)] });
      origin = await startOrigin(summarise, { h2 });
    });
    beforeEach(() => Object.assign(origin, { handle: summarise, requests: [] }));
    afterEach(() => {
      proxy.dropClients();
      expect(proxy.stderr).toBe('');
    });
    afterAll(() => (proxy?.close(), origin?.close()));

    test('every door leads to the origin', async () => {
      const answers = [
        await get('/a'),
        await ask(await proxy.secure(HOST, { transparent: true }), HOST, '/a'),
        await ask(proxy.door('http'), HOST, '/a'),
        await ask(proxy.door('proxy'), HOST, `http://${HOST}/a`),
        await ask(proxy.door('proxy'), HOST, `https://${HOST}/a`),
        await ask(await proxy.connect(`${HOST}:80`), HOST, '/a'),
        await ask2(await proxy.http2(HOST), '/a'),
        await ask2(await proxy.http2(HOST, { transparent: true }), '/a'),
      ];
      expect(answers.map(({ text }) => text)).toEqual(answers.map(() => summary('GET', '/a')));
    });

    test.each([0, 10, 70_000, 3_000_000])('a held body of %i bytes arrives whole once allowed', async (size) => {
      const [host, body] = ['held.example.com', randomBytes(size)];
      for (const send of [
        async () => ask(await proxy.secure(host), host, '/up', { method: 'POST', body }),
        async () => ask2(await proxy.http2(host), '/up', { body }),
      ]) {
        origin.requests = [];
        const answer = send();
        const held = await proxy.held(`https://${host}/up`);
        expect(origin.requests).toEqual([]);
        proxy.decide(held, true);
        expect((await answer).text).toBe(summary('POST', '/up', body));
      }
    });

    test('C4: the path, repeated headers and a gzipped, chunked body arrive unchanged', async () => {
      const [path, body] = ['/@scope%2fname//a/%2E%2e/b?q=%zz&x=|', gzipSync(randomBytes(100_000))];
      const headers = ['X-Two', 'a', 'x-two', 'b', 'Content-Encoding', 'gzip', 'X-Latin', 'caf\xe9', 'X-Empty', ''];
      const send = (request) => (request.write(body.subarray(0, 9)), request.end(body.subarray(9)));
      const answer = await get(path, {
        method: 'POST',
        headers: [...headers, 'Transfer-Encoding', 'chunked'],
        body: send,
      });
      expect(answer.text).toBe(summary('POST', path, body));
      expect(origin.requests[0].rawHeaders.join('\n')).toContain(headers.join('\n'));
    });

    test('C4: Expect: 100-continue', async () => {
      const body = (request) => request.on('continue', () => request.end('payload')).flushHeaders();
      const answer = await get('/e', { method: 'PUT', headers: { Expect: '100-continue', 'Content-Length': 7 }, body });
      expect(answer.text).toBe(summary('PUT', '/e', 'payload'));
      expect(origin.requests[0].headers.expect).toBe('100-continue');
    });

    test.each(['GET', 'DELETE', 'OPTIONS', 'PROPFIND'])('a %s keeps its body', async (method) => {
      const answer = await get('/m', { method, headers: { 'Content-Length': 4 }, body: 'body' });
      expect(answer.text).toBe(summary(method, '/m', 'body'));
    });

    test('answers with no body, with repeated headers and with trailers', async () => {
      origin.handle = (request, response) => {
        const status = Number(request.url.slice(1));
        response.setHeader('Set-Cookie', ['a=1', 'b=2']);
        if (status === 304 || request.method === 'HEAD') response.setHeader('Content-Length', 5);
        response.writeHead(status);
        if (status !== 200 || request.method !== 'GET') return response.end();
        response.addTrailers({ sum: '5' });
        response.end('hello');
      };
      const [socket, session] = [await proxy.secure(HOST), await proxy.http2(HOST)];
      for (const [method, status] of [
        ['HEAD', 200],
        ['GET', 204],
        ['GET', 304],
        ['GET', 200],
      ]) {
        const one = await get(`/${status}`, { method });
        const two = await ask2(session, `/${status}`, { ':method': method });
        const full = method === 'GET' && status === 200;
        for (const answer of [one, two]) {
          expect(answer).toMatchObject({
            status,
            text: full ? 'hello' : '',
            headers: { 'set-cookie': ['a=1', 'b=2'] },
          });
          expect(answer.trailers?.sum).toBe(full ? '5' : undefined);
        }
      }
      const pipelined = `HEAD /200 HTTP/1.1\r\nHost: ${HOST}\r\n\r\nGET /304 HTTP/1.1\r\nHost: ${HOST}\r\n\r\n`;
      const last = `GET /204 HTTP/1.1\r\nHost: ${HOST}\r\nConnection: close\r\n\r\n`;
      expect(statusesIn(await exchange(socket, pipelined + last))).toEqual([200, 304, 204]);
    });

    test('an HTTP/1.0 client is served', async () => {
      const text = await exchange(proxy.door(), `GET http://${HOST}/old HTTP/1.0\r\n\r\n`);
      expect(text).toContain(summary('GET', '/old'));
    });

    test('C3: the head and each event pass before the next is written', async () => {
      let source;
      origin.handle = (_request, response) => {
        source = response.writeHead(200, { 'Content-Type': 'text/event-stream' });
        source.flushHeaders();
      };
      const viaHttp2 = async () => {
        const stream = (await proxy.http2(HOST)).request({ ':path': '/' });
        await once(stream, 'response');
        return stream;
      };
      for (const open of [async () => begin(await proxy.secure(HOST), HOST), viaHttp2]) {
        const events = await open();
        for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
          source.write(event);
          expect(String((await once(events, 'data'))[0])).toBe(event);
        }
        events.destroy();
        await once(source, 'close');
      }
    });

    test.each([{}, { 'Content-Length': 100 }])(
      'C5: a body that is cut fails at the client, with %o',
      async (headers) => {
        origin.handle = (request, response) => {
          response.writeHead(200, headers).write('part');
          setTimeout(() => (request.stream?.session ?? request.socket).destroy(), 50);
        };
        await expect(get('/')).rejects.toThrow('aborted');
        await expect(ask2(await proxy.http2(HOST), '/')).rejects.toThrow(/NGHTTP2_INTERNAL_ERROR/);
      },
    );

    test('an upload that is cut never looks complete to the origin', async () => {
      const outcomes = [];
      origin.handle = (request) =>
        request.resume().on('close', () => outcomes.push(request.stream ? !request.stream.rstCode : request.complete));
      const socket = await proxy.secure(HOST);
      socket.write(`POST / HTTP/1.1\r\nHost: ${HOST}\r\nTransfer-Encoding: chunked\r\n\r\n4\r\npart\r\n`);
      const session = await proxy.http2(HOST);
      session
        .request({ ':path': '/', ':method': 'POST' })
        .on('error', () => {})
        .write('part');
      await until(() => origin.requests.length === 2, 'both uploads', 3000);
      proxy.dropClients();
      await until(
        () => outcomes.length === 2,
        () => `two outcomes, not ${outcomes}`,
        3000,
      );
      expect(outcomes).toEqual([false, false]);
    });

    test('an origin that answers before the upload ends is heard', async () => {
      origin.handle = (_request, response) => response.writeHead(413).end('too large');
      const body = (request) => request.write('start');
      expect(await get('/', { method: 'POST', body })).toMatchObject({ status: 413, text: 'too large' });
    });

    test('a reader that stops also stops the writer, in each direction', async () => {
      for (const http2 of [false, true]) {
        const [down, up] = [{ bytes: 0 }, { bytes: 0 }];
        origin.handle = (request, response) => request.method === 'GET' && Readable.from(endless(down)).pipe(response);
        if (http2) {
          const session = await proxy.http2(HOST);
          session.request({ ':path': '/' }).on('error', () => {});
          Readable.from(endless(up)).pipe(session.request({ ':path': '/', ':method': 'POST' }).on('error', () => {}));
        } else {
          (await begin(await proxy.secure(HOST), HOST)).on('error', () => {});
          get('/', { method: 'POST', body: (request) => Readable.from(endless(up)).pipe(request) }).catch(() => {});
        }
        await until(() => down.bytes && up.bytes);
        expect(await stalled(() => down.bytes + up.bytes)).toBeLessThan(64 * 2 ** 20);
      }
    });

    test('a WebSocket is held like any request, and then carries messages both ways', async () => {
      const server = new WebSocketServer({ noServer: true });
      origin.upgrade = (request, socket, head) =>
        server.handleUpgrade(request, socket, head, (peer) => {
          peer.send('first');
          peer.on('message', (message) => peer.send(message));
        });
      const socket = await proxy.secure('held.example.com');
      const client = new WebSocket('wss://held.example.com/live', { createConnection: () => socket });
      const held = await proxy.held('/live');
      expect([origin.requests, client.readyState]).toEqual([[], WebSocket.CONNECTING]);
      proxy.decide(held, true);
      expect(String((await once(client, 'message'))[0])).toBe('first');
      const large = randomBytes(2_000_000);
      client.send(large);
      expect(digest((await once(client, 'message'))[0])).toBe(digest(large));
      client.close(4001);
      expect((await once(client, 'close'))[0]).toBe(4001);
      expect(await proxy.recorded('/live')).toMatchObject({ status: 101, reason: 'approved' });
    });

    test('a refused WebSocket and an h2c upgrade open no unwatched stream', async () => {
      origin.upgrade = undefined;
      const upgrade = (name) =>
        `GET / HTTP/1.1\r\nHost: ${HOST}\r\nConnection: Upgrade, close\r\nUpgrade: ${name}\r\n\r\n`;
      expect(statusesIn(await exchange(await proxy.secure(HOST), upgrade('websocket')))).toEqual([404]);
      expect(statusesIn(await exchange(await proxy.secure(HOST), upgrade('h2c')))).toEqual([200]);
      expect(origin.requests.map(({ headers }) => headers.upgrade)).toEqual(['websocket', undefined]);
    });
  });
});
