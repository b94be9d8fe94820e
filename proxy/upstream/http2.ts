import http2 from 'node:http2';
import type { Duplex } from 'node:stream';
import type tls from 'node:tls';
import { authorityOf } from '../../src/policy/host-name.ts';
import { ignore } from '../../src/streams/splice.ts';
import { headerObject, withoutPseudoHeaders } from '../message.ts';
import type { Dialer } from './dial.ts';
import { poolKey, type Pool } from './pool.ts';
import type { OutgoingRequest, ResponseReceiver } from './transport.ts';

const IDLE_MS = 30_000;
const ATTEMPTS = 4;

/** Forwards HTTP/2 requests over HTTP/2, trailers included, or over HTTP/1.1 if the origin offers only that. */
export class Http2Origins {
  /** Undefined inside the promise means that the origin chose HTTP/1.1. */
  readonly #sessions = new Map<string, Promise<http2.ClientHttp2Session | undefined>>();
  readonly #streams = new WeakMap<http2.ClientHttp2Session, number>();

  constructor(
    private readonly dialer: Dialer,
    private readonly pool: Pool,
  ) {}

  async send(request: OutgoingRequest, receiver: ResponseReceiver, attempt = 1): Promise<void> {
    if (attempt > ATTEMPTS) throw new Error('the origin keeps refusing new streams');
    const key = poolKey(request);
    let http1Socket: Duplex | undefined;
    let pending = this.#sessions.get(key);
    if (!pending) {
      const evict = (): void => void (this.#sessions.get(key) === pending && this.#sessions.delete(key));
      pending = this.dialer.open(request.origin, request.privateAllowed, ['h2', 'http/1.1']).then((socket) => {
        if ((socket as tls.TLSSocket).alpnProtocol === 'h2') return this.#connect(request, socket, evict);
        http1Socket = socket;
        setTimeout(evict, IDLE_MS);
        return undefined;
      });
      // The `await` below reports the error.
      pending.catch(evict);
      this.#sessions.set(key, pending);
    }
    const session = await pending;
    if (!session) return this.pool.send(request, receiver, http1Socket);
    const open = this.#streams.get(session) ?? 0;
    if (session.closed || session.destroyed || open >= (session.remoteSettings.maxConcurrentStreams || 100)) {
      // Long streams may fill a connection, and must not make the next request wait.
      if (this.#sessions.get(key) === pending) this.#sessions.delete(key);
      return this.send(request, receiver, open > 0 ? attempt : attempt + 1);
    }
    if (receiver.cancelled) return;
    const stream = openStream(session, request, receiver, () => {
      if (this.#sessions.get(key) === pending) this.#sessions.delete(key);
      this.send(request, receiver, attempt + 1).catch((error: Error) => receiver.fail(error));
    });
    this.#streams.set(session, open + 1);
    stream.on('close', () => this.#streams.set(session, this.#streams.get(session)! - 1));
  }

  #connect({ origin }: OutgoingRequest, socket: Duplex, evict: () => void): http2.ClientHttp2Session {
    const session = http2.connect(`https://${authorityOf(origin)}`, {
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: 1024 * 1024 },
      maxSessionMemory: 256,
      maxHeaderListPairs: 2000,
    });
    session.on('error', ignore).on('goaway', evict).on('close', evict);
    session.once('connect', () => session.destroyed || session.setLocalWindowSize(8 * 1024 * 1024));
    const sweep = setInterval(() => this.#streams.get(session) || session.close(), IDLE_MS);
    return session.on('close', () => clearInterval(sweep));
  }
}

function openStream(
  session: http2.ClientHttp2Session,
  request: OutgoingRequest,
  receiver: ResponseReceiver,
  retry: () => void,
): http2.ClientHttp2Stream {
  const { body } = request;
  const fields = headerObject(request.headers);
  if (fields.te !== 'trailers') delete fields.te;
  const cancel = new AbortController();
  const stream = session.request(
    { ':method': request.method, ':path': request.path, ':authority': request.authority, ...fields },
    { endStream: !body, waitForTrailers: body !== undefined, signal: cancel.signal },
  );
  let trailers: string[] = [];
  let responded = false;
  let failure: Error | undefined;
  receiver.start({ resume: () => stream.resume(), abort: () => cancel.abort() });
  stream.on('wantTrailers', () => stream.sendTrailers(headerObject(request.trailers())));
  stream.on('response', (head, flags, raw: string[] = []) => {
    responded = true;
    const last = (flags & http2.constants.NGHTTP2_FLAG_END_STREAM) !== 0;
    receiver.head(head[':status']!, undefined, withoutPseudoHeaders(raw), last);
  });
  stream.on('trailers', (_fields, _flags, raw: string[] = []) => (trailers = raw));
  stream.on('data', (chunk: Buffer) => receiver.data(chunk) || stream.pause());
  stream.on('error', (error: Error) => (failure = error));
  // Node also ends a stream that was reset, or whose connection died.
  stream.on('end', () => {
    if (responded && !stream.rstCode && !stream.destroyed) receiver.end(trailers);
  });
  stream.on('close', () => {
    body?.unpipe(stream).resume();
    if (receiver.cancelled) return;
    // The origin says that it did nothing with the request, as it does when it is shutting a connection down.
    if (!body && !responded && stream.rstCode === http2.constants.NGHTTP2_REFUSED_STREAM) retry();
    else receiver.fail(failure ?? new Error('the origin closed the stream'));
  });
  body?.on('close', () => body.readableEnded || cancel.abort()).pipe(stream);
  return stream;
}
