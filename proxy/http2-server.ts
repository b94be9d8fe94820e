import http2 from 'node:http2';
import { PassThrough, type Readable } from 'node:stream';
import { LIMITS } from '../src/protocol/limits.ts';
import { ignore } from '../src/streams/splice.ts';
import type { Connection } from './barrel.ts';
import { BATCH_BYTES } from '../src/streams/batch.ts';
import type { ConnectionHandler } from './connection-router.ts';
import { headerObject, headerPairs, withoutHeaders, withoutPseudoHeaders } from './message.ts';
import type { Reply, RequestListener } from './message.ts';

const COOKIE = new Set(['cookie']);

/** HTTP/2 from a barrel. Each stream is a request of its own, and passes the same checks as one over HTTP/1. */
export function serveHttp2(onRequest: RequestListener): ConnectionHandler {
  const server = http2.createServer({
    settings: { maxConcurrentStreams: 256, maxHeaderListSize: LIMITS.headerBytes, initialWindowSize: 512 * 1024 },
    maxHeaderListPairs: 2000,
    maxSessionMemory: 64,
  });
  let nextConnection: Connection;
  server.on('session', (session) => {
    const connection = nextConnection;
    session.on('error', ignore).once('connect', () => session.destroyed || session.setLocalWindowSize(4 * 1024 * 1024));
    session.on('stream', (stream, fields, _flags, raw: string[] = []) => {
      let trailers: string[] = [];
      stream.on('error', ignore);
      stream.on('trailers', (_fields, _flags, rawTrailers: string[] = []) => (trailers = rawTrailers));
      if (stream.endAfterHeaders) stream.resume();
      onRequest(
        {
          connection,
          protocol: 'http2',
          method: fields[':method']!,
          target: fields[':path'] ?? '',
          headers: asHttp1(fields, raw),
          body: stream.endAfterHeaders ? undefined : bodyOf(stream),
          trailers: () => trailers,
        },
        new Http2Reply(stream),
      );
    });
  });
  return (connection, socket) => {
    nextConnection = connection;
    // Only tls.Server clears this flag, and a session waits for ever while it is set.
    (socket as { secureConnecting?: boolean }).secureConnecting = false;
    // A session ignores the end of a half-open socket, and would keep its streams open for ever.
    socket.on('end', () => socket.destroy());
    server.emit('connection', socket);
  };
}

/** Node also ends a stream that was reset, which would make a truncated upload look complete. */
function bodyOf(stream: http2.ServerHttp2Stream): Readable {
  const body = stream.pipe(new PassThrough(), { end: false });
  stream.on('end', () => (stream.aborted || stream.rstCode ? body.destroy() : body.end()));
  stream.on('close', () => body.writableEnded || body.destroy());
  return body;
}

function asHttp1(fields: http2.IncomingHttpHeaders, raw: string[]): string[] {
  const headers = withoutHeaders(withoutPseudoHeaders(raw), COOKIE);
  if (fields.cookie) headers.push('cookie', fields.cookie);
  // A `host` that differs from `:authority` stays beside it, and the request is then refused for having two.
  const authority = fields[':authority'];
  return authority && authority !== fields.host ? ['host', authority, ...headers] : headers;
}

class Http2Reply implements Reply {
  #trailers: string[] = [];

  constructor(private readonly stream: http2.ServerHttp2Stream) {}

  head(status: number, _text: string | undefined, headers: string[], last = false): void {
    const { stream } = this;
    if (stream.destroyed || stream.closed) return;
    const respond = (fields: http2.OutgoingHttpHeaders): void =>
      stream.respond({ ...fields, ':status': status }, { endStream: last, waitForTrailers: !last });
    try {
      respond(headerObject(headers));
    } catch {
      // Node refuses to repeat some headers that HTTP/1 origins do repeat, such as X-Content-Type-Options.
      const cookies = headerObject(headers)['set-cookie'];
      const single = headerPairs(headers).map(([name, value]) => [name.toLowerCase(), value]);
      respond({ ...Object.fromEntries(single), 'set-cookie': cookies });
    }
    stream.once('wantTrailers', () => stream.sendTrailers(headerObject(this.#trailers)));
  }

  write(chunk: Buffer): boolean {
    return !this.stream.writable || this.stream.write(chunk) || this.stream.writableLength < BATCH_BYTES;
  }

  end(trailers: string[] = []): void {
    this.#trailers = trailers;
    this.stream.end();
  }

  abort(): void {
    // `close()` would end the body first, which a client can take for success.
    this.stream.destroy(new Error('the origin failed'));
  }

  onDrain(listener: () => void): void {
    this.stream.once('drain', listener);
  }

  onClose(listener: () => void): void {
    this.stream.once('close', listener);
  }
}
