import http from 'node:http';
import type net from 'node:net';
import type { Duplex, Transform } from 'node:stream';
import { ignore, splice } from '../src/streams/splice.ts';
import { BATCH_BYTES, batchIfBulk } from '../src/streams/batch.ts';
import { headerPairs, headerValues, withoutHeaders, type Reply } from './message.ts';

const FRAMING = new Set(['content-length', 'trailer']);

const closeListeners = new WeakMap<net.Socket, Set<() => void>>();

/** The close listeners of a socket's pipelined responses. Each is called once, when the socket closes. */
function closeListenersOf(socket: net.Socket): Set<() => void> {
  if (!closeListeners.has(socket)) {
    const listeners = new Set<() => void>();
    closeListeners.set(socket, listeners);
    socket.once('close', () => listeners.forEach((listener) => listeners.delete(listener) && listener()));
  }
  return closeListeners.get(socket)!;
}

export class Http1Reply implements Reply {
  #written = false;

  constructor(protected readonly response: http.ServerResponse) {
    response.sendDate = false;
  }

  head(status: number, text: string | undefined, headers: string[]): void {
    const { response } = this;
    const [length] = headerValues(headers, 'content-length');
    const bodyless = status === 204 || status === 304 || response.req.method === 'HEAD';
    const chunked = length === undefined && !bodyless && response.useChunkedEncodingByDefault;
    // Node throws on a Trailer without chunks, and on a file name outside ASCII that comes after the length.
    const sent = chunked ? headers : withoutHeaders(headers, FRAMING);
    if (length !== undefined) sent.push('Content-Length', length);
    response.writeHead(status, text, sent);
    // Flushes the headers unless body data follows in this tick, so an event stream's headers are not delayed.
    process.nextTick(() => this.#written || response.write('', 'latin1'));
  }

  write(chunk: Buffer): boolean {
    this.#written = true;
    const { response } = this;
    if (response.socket) batchIfBulk(response.socket, chunk);
    return response.write(chunk) || response.writableLength < BATCH_BYTES;
  }

  end(trailers?: string[]): void {
    this.#written = true;
    if (trailers?.length) this.response.addTrailers(headerPairs(trailers));
    this.response.end();
  }

  abort(): void {
    this.#written = true;
    this.response.req.socket.destroy();
  }

  onDrain(listener: () => void): void {
    this.response.once('drain', listener);
  }

  onClose(listener: () => void): void {
    const { response } = this;
    if (response.socket) return void response.once('close', listener);
    // A pipelined request that is still queued gets no `close` event of its own.
    const listeners = closeListenersOf(response.req.socket).add(listener);
    response.once('close', () => listeners.delete(listener) && listener());
  }
}

/** The reply to a WebSocket handshake, which is an ordinary response unless the origin sends 101. */
export class UpgradeReply extends Http1Reply {
  readonly #socket: net.Socket;
  readonly #drop = (): void => void this.#socket.destroy();

  constructor(incoming: http.IncomingMessage, socket: net.Socket, head: Buffer) {
    super(new http.ServerResponse(incoming));
    this.#socket = socket;
    this.response.shouldKeepAlive = false;
    this.response.assignSocket(socket);
    this.response.on('finish', () => socket.destroySoon());
    // A client must wait for the 101. Reading meanwhile also detects a disconnect.
    socket.on('error', ignore).on('data', this.#drop).on('end', this.#drop);
    if (head.length > 0) this.#drop();
  }

  override onDrain(listener: () => void): void {
    this.#socket.once('drain', listener);
  }

  upgrade(headers: string[], origin: Duplex, filter?: Transform): void {
    this.#socket.off('data', this.#drop).off('end', this.#drop);
    const lines = headerPairs(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    this.#socket.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`, 'latin1');
    splice(this.#socket, origin, filter);
  }
}
