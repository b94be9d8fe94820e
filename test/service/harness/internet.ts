/** A TLS origin for any name. The proxy refuses loopback targets, so it is reached as through a company's proxy. */
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { authorityIn } from '../../harness/authority.ts';

export const HOSTS = ['api.example.test', 'docs.example.test'];

/** `requests` lists what arrived, as `METHOD URL BODY`. The response to `/stream` never ends. `handle` replaces both. */
export async function startInternet(folder, { handle, hosts = HOSTS } = {}) {
  const authority = authorityIn(folder);
  const requests = [];
  const origin = https.createServer(authority.certificate(...hosts), async (request, response) => {
    if (handle) return handle(request, response);
    const { method, headers, url } = request;
    const body = Buffer.concat(await request.toArray());
    requests.push(`${method} https://${headers.host}${url} ${body}`.trimEnd());
    response.write(`hello from ${headers.host}${url}`);
    if (url !== '/stream') response.end();
  });
  const sockets = [];
  const gateway = http.createServer().on('connect', (_request, socket) => {
    sockets.push(socket.on('error', () => {}));
    socket.write('HTTP/1.1 200 OK\r\n\r\n', () => origin.emit('connection', socket));
  });
  await once(gateway.listen(0, '127.0.0.1'), 'listening');
  return {
    requests,
    config: { upstream_proxy: `http://127.0.0.1:${gateway.address().port}`, upstream_ca_file: authority.caFile },
    close: () => (sockets.forEach((socket) => socket.destroy()), once(gateway.close(), 'close')),
  };
}
