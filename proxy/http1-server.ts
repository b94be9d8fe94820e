/**
 * HTTP/1, and the only file that knows http-mitm-proxy. The library routes CONNECTs and requests to handlers that
 * never pass them on, because its own CA, forwarding, WebSockets and error pages are slow or unsafe
 * (docs/architecture.md has the list).
 */
import { Proxy } from 'http-mitm-proxy';
import http from 'node:http';
import type net from 'node:net';
import type { Duplex } from 'node:stream';
import { LIMITS } from '../src/protocol/limits.ts';
import { ignore } from '../src/streams/splice.ts';
import type { Connection } from './barrel.ts';
import { Http1Reply, UpgradeReply } from './http1-reply.ts';
import type { ConnectionHandler } from './connection-router.ts';
import type { ClientRequest, RequestListener } from './message.ts';
import { rawRefusal } from './refusal.ts';

interface Handlers {
  request: RequestListener;
  connect(connection: Connection, socket: Duplex, authority: string, headers: string[]): Promise<void>;
}

const UPGRADE = Symbol('upgrade');

class Incoming extends http.IncomingMessage {
  declare [UPGRADE]: boolean;
  /** The library rewrites `url`. */
  sentTarget = '';

  /** Any other upgrade, such as h2c, would open a stream that no rule sees. It is served as a plain request. */
  get upgrade(): boolean {
    return this[UPGRADE] && (this.method === 'CONNECT' || this.headers.upgrade?.toLowerCase() === 'websocket');
  }

  set upgrade(value: boolean) {
    this[UPGRADE] = value;
  }
}

export function createHttp1Server(handlers: Handlers): ConnectionHandler {
  const connections = new WeakMap<Duplex, Connection>();
  const describe = (incoming: Incoming, protocol: ClientRequest['protocol']): ClientRequest => ({
    connection: connections.get(incoming.socket)!,
    protocol,
    method: incoming.method!,
    target: incoming.sentTarget || incoming.url!,
    headers: incoming.rawHeaders,
    body: hasBody(incoming) ? incoming : undefined,
    trailers: () => incoming.rawTrailers,
  });

  const proxy = new Proxy();
  proxy.options = {};
  proxy._onError = (_kind, context) => void context?.proxyToClientResponse.destroy();
  // The socket closes after an error, and its `close` listeners clean up.
  proxy._onSocketError = ignore;
  proxy.onConnect((incoming, socket, head) => {
    if (head.length > 0) socket.unshift(head);
    void handlers.connect(connections.get(socket)!, socket, incoming.url!, incoming.rawHeaders);
  });
  proxy.onRequest(({ clientToProxyRequest: incoming, proxyToClientResponse: response }) => {
    if (!hasBody(incoming)) incoming.resume();
    handlers.request(describe(incoming as Incoming, 'http1'), new Http1Reply(response));
  });

  const server = http.createServer({
    IncomingMessage: Incoming,
    maxHeaderSize: LIMITS.headerBytes,
    requestTimeout: 0,
    keepAliveTimeout: 0,
    requireHostHeader: false,
  });
  server.maxHeadersCount = 0;
  server.on('connect', (incoming, socket, head) => proxy._onHttpServerConnect(incoming, socket, head));
  server.on('request', (incoming, response) => {
    // The parser finishes what it has read, even once the connection is gone.
    if (incoming.socket.destroyed) return;
    incoming.sentTarget = incoming.url!;
    if (incoming.headers.host) proxy._onHttpServerRequest(false, incoming, response);
    else handlers.request(describe(incoming, 'http1'), new Http1Reply(response));
  });
  server.on('upgrade', (incoming, socket, head) => {
    const reply = new UpgradeReply(incoming, socket as net.Socket, head);
    handlers.request(describe(incoming, 'websocket'), reply);
  });
  server.on('clientError', refuseUnparsed);

  return (connection, socket) => {
    connections.set(socket, connection);
    server.emit('connection', socket);
    socket.resume();
  };
}

function hasBody({ headers }: http.IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
}

function refuseUnparsed(error: NodeJS.ErrnoException, socket: Duplex): void {
  const headersSent = (socket as { _httpMessage?: http.ServerResponse })._httpMessage?.headersSent;
  if (headersSent || !socket.writable || !error.code?.startsWith('HPE_')) return void socket.destroy();
  const refusal =
    error.code === 'HPE_HEADER_OVERFLOW'
      ? rawRefusal('limit', `The headers are over ${LIMITS.headerBytes} bytes.`, 431)
      : rawRefusal('malformed', `${error.message}.`);
  socket.end(refusal, () => socket.destroy());
}
