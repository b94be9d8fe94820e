import type net from 'node:net';
import type { Duplex } from 'node:stream';
import { Pool as OriginPool, type Dispatcher } from 'undici';
import { authorityOf, type Origin } from '../../src/protocol/host-name.ts';
import { LIMITS } from '../../src/protocol/limits.ts';
import { withoutHeaders } from '../message.ts';
import type { Dialer } from './dial.ts';
import type { Outgoing, Receiver } from './transport.ts';

const IDLE_MS = 30_000;
const SAFE_TO_REPEAT = new Set(['GET', 'HEAD', 'OPTIONS']);
const EXPECT = new Set(['expect']);

export const poolKey = ({ origin, privateAllowed }: Outgoing): string =>
  `${origin.scheme} ${origin.host} ${origin.port} ${privateAllowed}`;

/** HTTP/1.1 to origins. Connections are reused across the clients' connections, which saves most handshakes. */
export class Pool {
  readonly #origins = new Map<string, { pool: OriginPool; used: boolean; ready: Duplex[] }>();

  constructor(private readonly dialer: Dialer) {}

  /** `ready` is a connection that was just opened to this origin. */
  send(request: Outgoing, receiver: Receiver, ready?: Duplex, repeated = false): void {
    const key = poolKey(request);
    const entry = this.#origins.get(key) ?? this.#open(key, request.origin, request.privateAllowed);
    entry.used = true;
    if (ready) entry.ready.push(ready);
    const headers = request.protocol === 'http2' ? withoutHeaders(request.headers, EXPECT) : request.headers;
    // The origin may have closed an idle connection just as this request was written to it.
    const repeat =
      repeated || request.body || !SAFE_TO_REPEAT.has(request.method)
        ? undefined
        : () => this.send(request, receiver, undefined, true);
    entry.pool.dispatch(
      {
        method: request.method,
        path: request.path,
        headers: ['host', request.authority, ...headers],
        body: request.body && chunksOf(request.body),
        reset: false,
      } as Dispatcher.DispatchOptions,
      new Handler(receiver, repeat),
    );
    // If the pool had an idle connection, it did not ask for this one.
    if (ready) setImmediate(() => entry.ready.splice(0).forEach((socket) => socket.destroy()));
  }

  #open(key: string, origin: Origin, privateAllowed: boolean): { pool: OriginPool; used: boolean; ready: Duplex[] } {
    const ready: Duplex[] = [];
    const pool = new OriginPool(`${origin.scheme}://${authorityOf(origin)}`, {
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: 4000,
      maxHeaderSize: LIMITS.headerBytes,
      connect: (_options, done) => {
        Promise.resolve(ready.pop() ?? this.dialer.open(origin, privateAllowed)).then(
          (socket) => done(null, socket as net.Socket),
          (error: Error) => done(error, null),
        );
      },
    });
    const entry = { pool, used: true, ready };
    const sweep = setInterval(() => {
      if (entry.used) return void (entry.used = false);
      clearInterval(sweep);
      this.#origins.delete(key);
      // Requests in flight, however long, finish first.
      void pool.close();
    }, IDLE_MS);
    this.#origins.set(key, entry);
    return entry;
  }
}

/** Given the stream itself, undici would destroy it on a failure, and with it the connection that carries the 502. */
async function* chunksOf(body: NonNullable<Outgoing['body']>): AsyncGenerator<Buffer> {
  try {
    yield* body.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>;
  } finally {
    body.resume();
  }
}

const asText = (raw: Buffer[] | string[] | null): string[] => raw?.map((part) => part.toString('latin1')) ?? [];

class Handler implements Dispatcher.DispatchHandler {
  #resume?: () => void;

  constructor(
    private readonly receiver: Receiver,
    private readonly repeat?: () => void,
  ) {}

  onConnect(abort: () => void): void {
    this.receiver.start({ abort, resume: () => this.#resume?.() });
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void, text: string): boolean {
    if (status < 200) return true;
    this.#resume = resume;
    this.receiver.head(status, /^[ -~]*$/.test(text) ? text : undefined, asText(raw));
    if (status === 304) this.receiver.end([]);
    return true;
  }

  onData(chunk: Buffer): boolean {
    return this.receiver.data(chunk);
  }

  onComplete(trailers: string[] | null): void {
    this.receiver.end(asText(trailers));
  }

  onError(error: NodeJS.ErrnoException): void {
    const closed = error.code === 'UND_ERR_SOCKET' || error.code === 'ECONNRESET' || error.code === 'EPIPE';
    if (closed && this.repeat && !this.#resume && !this.receiver.cancelled) this.repeat();
    else this.receiver.fail(error);
  }
}
