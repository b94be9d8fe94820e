import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import tls from 'node:tls';
import { labAuthority } from './authority.ts';
import { ORIGIN, until } from './lab.ts';

const greet = (request, response) => {
  request
    .resume()
    .on('end', () => response.end(`hello from ${request.headers.host ?? request.authority}${request.url}`));
};

/**
 * The lab's internet: HTTP on port 80 and real TLS, for any name, on 443. `requests` lists what arrived, and `handle`
 * and `upgrade` can be replaced at any time. `certificateFor(name)` may return `{key, cert}` to serve another one.
 */
export async function startOrigin(handle = greet, { upgrade, h2 = false, certificateFor } = {}) {
  const authority = labAuthority();
  const origin = { requests: [], connections: 0, handle, upgrade };
  const note = (request) => {
    const { method, url, headers, rawHeaders } = request;
    origin.requests.push({ method, url, headers, rawHeaders, host: headers.host ?? headers[':authority'] });
  };
  const onRequest = (request, response) => (note(request), origin.handle(request, response));
  const contexts = new Map();
  const options = {
    ...authority.certificate(ORIGIN),
    SNICallback(name, done) {
      if (!contexts.has(name))
        contexts.set(name, tls.createSecureContext(certificateFor?.(name) ?? authority.certificate(name)));
      done(null, contexts.get(name));
    },
  };
  const secure = h2
    ? http2.createSecureServer({ ...options, allowHTTP1: true }, onRequest)
    : https.createServer(options, onRequest);
  const servers = new Map([
    [443, secure],
    [80, http.createServer(onRequest)],
  ]);
  const sockets = new Set();
  for (const [port, server] of servers) {
    server.requestTimeout = 0;
    server.on('connection', (socket) => {
      origin.connections++;
      sockets.add(socket.on('close', () => sockets.delete(socket)));
    });
    server.on('upgrade', (request, socket, head) => {
      note(request);
      socket.on('error', () => {});
      if (origin.upgrade) origin.upgrade(request, socket, head);
      else socket.end('HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n');
    });
    // Another run in the same lab may have the port for now.
    const listen = () => once(server.listen(port, ORIGIN), 'listening').then(Boolean, () => false);
    await until(listen, `port ${port} of the lab`, 550_000);
  }
  origin.close = async () => {
    for (const socket of sockets) socket.destroy();
    await Promise.all([...servers.values()].map((server) => new Promise((resolve) => server.close(resolve))));
  };
  return origin;
}
