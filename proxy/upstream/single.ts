import http from 'node:http';
import type net from 'node:net';
import { proxyAuthorization } from '../../src/protocol/company-proxy.ts';
import { authorityOf } from '../../src/protocol/host-name.ts';
import { LIMITS } from '../../src/protocol/limits.ts';
import { headerPairs, headerValues } from '../message.ts';
import type { Dialer } from './dial.ts';
import type { Outgoing, Receiver } from './transport.ts';

/**
 * One request on a connection of its own, for what the pool cannot carry: a WebSocket handshake, `Expect`, request
 * trailers, and plain HTTP by way of a company proxy.
 */
export async function sendAlone(dialer: Dialer, request: Outgoing, receiver: Receiver): Promise<void> {
  const { origin, body, privateAllowed } = request;
  const proxy = origin.scheme === 'http' ? dialer.proxyFor(origin) : undefined;
  const socket = await (proxy ? dialer.openProxy(proxy, origin, privateAllowed) : dialer.open(origin, privateAllowed));
  if (receiver.cancelled) return void socket.destroy();

  const headers = ['Host', request.authority, ...request.headers];
  headers.push(
    ...(request.protocol === 'websocket' ? ['Connection', 'Upgrade', 'Upgrade', 'websocket'] : ['Connection', 'close']),
  );
  if (body && headerValues(headers, 'content-length').length === 0) headers.push('Transfer-Encoding', 'chunked');
  const authorization = proxy && proxyAuthorization(proxy);
  if (authorization) headers.push('Proxy-Authorization', authorization);

  let response: http.IncomingMessage | undefined;
  receiver.start({ resume: () => response?.resume(), abort: () => socket.destroy() });
  const outgoing = http.request({
    createConnection: () => socket as net.Socket,
    method: request.method,
    path: proxy ? `http://${authorityOf(origin)}${request.path}` : request.path,
    headers: headers as unknown as http.OutgoingHttpHeaders,
    maxHeaderSize: LIMITS.headerBytes,
  });
  outgoing.on('error', (error) => response?.complete || receiver.fail(error));
  outgoing.on('upgrade', (answer, upgraded, head) => {
    if (head.length > 0) upgraded.unshift(head);
    receiver.upgraded(answer.rawHeaders, upgraded);
  });
  outgoing.on('response', (answer) => {
    response = answer;
    receiver.head(answer.statusCode!, answer.statusMessage, answer.rawHeaders);
    answer.on('data', (chunk: Buffer) => receiver.data(chunk) || answer.pause());
    answer.on('error', (error) => receiver.fail(error));
    answer.on('end', () => {
      receiver.end(answer.rawTrailers);
      socket.destroy();
    });
  });
  if (!body) return void outgoing.end();
  body.pipe(outgoing, { end: false });
  outgoing.on('close', () => body.unpipe(outgoing).resume());
  body.on('end', () => {
    outgoing.addTrailers(headerPairs(request.trailers()));
    outgoing.end();
  });
}
