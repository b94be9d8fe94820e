import http from 'node:http';
import { buffer } from 'node:stream/consumers';

/** One HTTP/1.1 request on a socket. Resolves at the head of the answer. */
export function begin(socket, host, path = '/', { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const headers = Array.isArray(options.headers)
      ? ['Host', host, ...options.headers]
      : { Host: host, Connection: 'keep-alive', ...options.headers };
    const request = http.request({ ...options, createConnection: () => socket, path, headers }, resolve);
    request.on('error', reject);
    if (typeof body === 'function') body(request);
    else request.end(body);
  });
}

export async function ask(...request) {
  const response = await begin(...request);
  const bytes = await buffer(response);
  const { statusCode: status, headers, rawHeaders, trailers } = response;
  return { status, headers, rawHeaders, trailers, bytes, text: String(bytes), reason: headers['x-cooper-reason'] };
}

/** Sends exact bytes, and gives all that comes back until the other side closes. */
export function exchange(socket, bytes) {
  let text = '';
  socket.on('data', (chunk) => (text += chunk.toString('latin1'))).write(bytes, 'latin1');
  return new Promise((resolve) => socket.on('close', () => resolve(text)));
}

export const statusesIn = (text) => [...text.matchAll(/HTTP\/1\.1 (\d{3})/g)].map(([, status]) => Number(status));

/** One HTTP/2 request. Rejects if the stream is reset. */
export function ask2(session, path, { body, trailers: sent, ...fields } = {}) {
  return new Promise((resolve, reject) => {
    const method = body === undefined ? 'GET' : 'POST';
    const stream = session.request({ ':path': path, ':method': method, ...fields }, { waitForTrailers: !!sent });
    const result = { text: '' };
    stream.on('wantTrailers', () => stream.sendTrailers(sent));
    stream.on('response', (headers) => Object.assign(result, { headers, status: headers[':status'] }));
    stream.on('trailers', (trailers) => (result.trailers = trailers));
    stream.on('data', (chunk) => (result.text += chunk)).on('error', reject);
    stream.on('close', () => (stream.rstCode ? reject(new Error(`reset ${stream.rstCode}`)) : resolve(result)));
    stream.end(body);
  });
}
