/** A model provider over real TLS, in HTTP/1, HTTP/2 and WebSocket, and the clients that call it from a barrel. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import { join } from 'node:path';
import tls from 'node:tls';
import { WebSocket, WebSocketServer } from 'ws';
import { authorityIn } from '../../harness/authority.ts';

export const sse = (...events) => events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join('');

/** `requests` lists the paths and messages that arrived. `respond(response)` and `reply(socket)` are the test's to set. */
export async function startProvider(folder, hosts) {
  const authority = authorityIn(folder);
  const provider = { requests: [] };
  const options = { ...authority.certificate(...hosts), allowHTTP1: true };
  const origin = http2.createSecureServer(options, async (request, response) => {
    await request.toArray();
    provider.requests.push(request.url);
    provider.respond(response);
  });
  const webSockets = new WebSocketServer({ noServer: true, perMessageDeflate: true });
  origin.on('upgrade', (...upgrade) =>
    webSockets.handleUpgrade(...upgrade, (socket) => {
      socket.on('error', () => {});
      socket.on('message', (message) => (provider.requests.push(String(message)), provider.reply(socket)));
    }),
  );
  const sockets = [];
  const gateway = http.createServer().on('connect', (_request, socket) => {
    sockets.push(socket.on('error', () => {}));
    socket.write('HTTP/1.1 200 OK\r\n\r\n', () => origin.emit('connection', socket));
  });
  await once(gateway.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(provider, {
    config: { upstream_proxy: `http://127.0.0.1:${gateway.address().port}`, upstream_ca_file: authority.caFile },
    close: () => (sockets.forEach((socket) => socket.destroy()), once(gateway.close(), 'close')),
  });
}

async function connectTls(barrel, host, ALPNProtocols) {
  const connect = http.request({
    createConnection: () => barrel.connect('proxy'),
    method: 'CONNECT',
    path: `${host}:443`,
  });
  const [, socket] = await once(connect.end(), 'connect');
  const ca = readFileSync(join(barrel.spec.generated, 'ca.pem'));
  return tls.connect({ socket, servername: host, ca, ALPNProtocols });
}

export async function postHttp2(barrel, url, body) {
  const { host, origin, pathname } = new URL(url);
  const socket = await connectTls(barrel, host, ['h2']);
  const session = http2.connect(origin, { createConnection: () => socket });
  const chunks = await session.request({ ':method': 'POST', ':path': pathname }).end(body).toArray();
  session.close();
  return Buffer.concat(chunks).toString();
}

/** `received` fills with its messages. */
export async function openWebSocket(barrel, url) {
  const socket = await connectTls(barrel, new URL(url).host);
  const client = Object.assign(new WebSocket(url, { createConnection: () => socket }), { received: [] });
  client.on('message', (message) => client.received.push(JSON.parse(message)));
  await once(client, 'open');
  return client;
}
