/** HTTPS from inside a barrel, as a program there sends it: by CONNECT, trusting only Cooper's CA. */
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import tls from 'node:tls';

/** Resolves with the response once its headers have come. */
export async function beginRequest(barrel, url, { method = 'GET', body, signal, headers } = {}) {
  const { host, origin } = new URL(url);
  const connect = http.request({
    createConnection: () => barrel.connect('proxy'),
    method: 'CONNECT',
    path: `${host}:443`,
  });
  const [, socket] = await once(connect.end(), 'connect');
  const ca = readFileSync(join(barrel.spec.generated, 'ca.pem'));
  const createConnection = () => tls.connect({ socket, servername: host, ca });
  const request = http.request({
    createConnection,
    method,
    path: url.slice(origin.length) || '/',
    headers: { host, ...headers },
    signal,
  });
  return (await once(request.end(body), 'response'))[0];
}

/** `reason` is Cooper's, when it refuses. */
export async function request(barrel, url, options) {
  const response = await beginRequest(barrel, url, options);
  const text = Buffer.concat(await response.toArray()).toString();
  return { status: response.statusCode, reason: response.headers['x-cooper-reason'], text };
}
