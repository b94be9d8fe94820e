import type { Duplex } from 'node:stream';
import { ResponseParser } from './response-parser.ts';
import { isLastOnConnection, writeRequest } from './request-writer.ts';
import type { Flow, Outgoing, Receiver } from './transport.ts';

export interface Keeper {
  /** The connection can take another request. */
  idle(connection: Http1Connection): void;
  closed(connection: Http1Connection): void;
}

/** One connection to an origin, with one request on it at a time. */
export class Http1Connection {
  idleSince = 0;
  #trip?: Trip;

  constructor(
    readonly socket: Duplex,
    private readonly keeper: Keeper,
  ) {
    socket.on('data', this.#onData).on('end', this.#onEnd).on('error', this.#onEnd).on('close', this.#onEnd).resume();
  }

  /** `repeat` takes the place of a failure if the connection closes without a byte of an answer. */
  send(request: Outgoing, receiver: Receiver, repeat?: () => void): void {
    this.#trip = new Trip(this, request, receiver, repeat);
    this.#trip.start();
  }

  release(reusable: boolean): void {
    this.#trip = undefined;
    if (reusable && this.socket.resume().writable) this.keeper.idle(this);
    else this.socket.destroy();
  }

  /** Gives the socket up, to a WebSocket. */
  detach(): Duplex {
    this.#trip = undefined;
    const onEnd = this.#onEnd;
    return this.socket.pause().off('data', this.#onData).off('end', onEnd).off('error', onEnd).off('close', onEnd);
  }

  /** Bytes that nobody asked for would be taken for the next request's answer. */
  readonly #onData = (chunk: Buffer): void => (this.#trip ? this.#trip.push(chunk) : this.#onEnd());

  readonly #onEnd = (cause?: unknown): void => {
    this.keeper.closed(this);
    this.#trip?.closed(cause instanceof Error ? cause : undefined);
    this.socket.destroy();
  };
}

/** One request and its answer. Once it is over it leaves the connection alone, which may be another's by then. */
class Trip implements Flow {
  readonly #parser: ResponseParser;
  #stopBody: (() => void) | void = undefined;
  #upgrade?: string[];
  #sent = false;
  #heard = false;
  #over = false;

  constructor(
    private readonly connection: Http1Connection,
    private readonly request: Outgoing,
    private readonly receiver: Receiver,
    private readonly repeat?: () => void,
  ) {
    this.#parser = new ResponseParser(request.method, this);
  }

  start(): void {
    this.receiver.start(this);
    if (this.#over) return;
    this.#stopBody = writeRequest(this.connection.socket, this.request, (error) => {
      if (error) this.#fail(error);
      else this.#sent = true;
    });
  }

  resume(): void {
    if (!this.#over) this.connection.socket.resume();
  }

  abort(): void {
    this.#finish(false);
  }

  push(chunk: Buffer): void {
    this.#heard = true;
    let used: number;
    try {
      used = this.#parser.push(chunk);
    } catch (error) {
      return this.#fail(new Error(`the origin's answer is not valid HTTP: ${(error as Error).message}`));
    }
    if (this.#over || !this.#parser.done) return;
    if (this.#upgrade) {
      this.#over = true;
      const socket = this.connection.detach();
      if (used < chunk.length) socket.unshift(chunk.subarray(used));
      return this.receiver.upgraded(this.#upgrade, socket);
    }
    this.#finish(this.#parser.reusable && this.#sent && used === chunk.length && !isLastOnConnection(this.request));
    this.receiver.end(this.#parser.trailers);
  }

  head(status: number, text: string, headers: string[]): void {
    if (status !== 101) this.receiver.head(status, text, headers);
    else if (this.request.protocol === 'websocket') this.#upgrade = headers;
    else throw new Error('it switches protocols unasked');
  }

  data(chunk: Buffer): void {
    if (!this.receiver.data(chunk)) this.connection.socket.pause();
  }

  closed(error?: Error): void {
    this.#finish(false);
    if (this.#parser.endsAtClose && this.connection.socket.readableEnded) this.receiver.end([]);
    else if (this.repeat && !this.#heard) this.repeat();
    else this.receiver.fail(error ?? new Error('the origin closed the connection'));
  }

  #fail(error: Error): void {
    this.#finish(false);
    this.receiver.fail(error);
  }

  #finish(reusable: boolean): void {
    if (this.#over) return;
    this.#over = true;
    this.#stopBody?.();
    this.connection.release(reusable);
  }
}
