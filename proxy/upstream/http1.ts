import type { Duplex } from 'node:stream';
import { ResponseParser } from './response-parser.ts';
import { isLastOnConnection, writeRequest } from './request-writer.ts';
import type { FlowControl, OutgoingRequest, ResponseReceiver } from './transport.ts';

export interface ConnectionOwner {
  /** The connection can take another request. */
  idle(connection: Http1Connection): void;
  closed(connection: Http1Connection): void;
}

/** One connection to an origin, with one request on it at a time. */
export class Http1Connection {
  idleSince = 0;
  #transaction?: Transaction;

  constructor(
    readonly socket: Duplex,
    private readonly owner: ConnectionOwner,
  ) {
    socket.on('data', this.#onData).on('end', this.#onEnd).on('error', this.#onEnd).on('close', this.#onEnd).resume();
  }

  /** `retry` is called instead of failing if the connection closes before any byte of the response. */
  send(request: OutgoingRequest, receiver: ResponseReceiver, retry?: () => void): void {
    this.#transaction = new Transaction(this, request, receiver, retry);
    this.#transaction.start();
  }

  release(reusable: boolean): void {
    this.#transaction = undefined;
    if (reusable && this.socket.resume().writable) this.owner.idle(this);
    else this.socket.destroy();
  }

  /** Hands the socket over to a WebSocket. */
  detach(): Duplex {
    this.#transaction = undefined;
    const onEnd = this.#onEnd;
    return this.socket.pause().off('data', this.#onData).off('end', onEnd).off('error', onEnd).off('close', onEnd);
  }

  /** Data on an idle connection closes it, since it would be mistaken for the next response. */
  readonly #onData = (chunk: Buffer): void => (this.#transaction ? this.#transaction.push(chunk) : this.#onEnd());

  readonly #onEnd = (cause?: unknown): void => {
    this.owner.closed(this);
    this.#transaction?.closed(cause instanceof Error ? cause : undefined);
    this.socket.destroy();
  };
}

/** One request and its response. Once finished it must not touch the connection, which may have been reused. */
class Transaction implements FlowControl {
  readonly #parser: ResponseParser;
  #stopBody: (() => void) | void = undefined;
  #upgrade?: string[];
  #sent = false;
  #receivedData = false;
  #finished = false;

  constructor(
    private readonly connection: Http1Connection,
    private readonly request: OutgoingRequest,
    private readonly receiver: ResponseReceiver,
    private readonly retry?: () => void,
  ) {
    this.#parser = new ResponseParser(request.method, this);
  }

  start(): void {
    this.receiver.start(this);
    if (this.#finished) return;
    this.#stopBody = writeRequest(this.connection.socket, this.request, (error) => {
      if (error) this.#fail(error);
      else this.#sent = true;
    });
  }

  resume(): void {
    if (!this.#finished) this.connection.socket.resume();
  }

  abort(): void {
    this.#finish(false);
  }

  push(chunk: Buffer): void {
    this.#receivedData = true;
    let used: number;
    try {
      used = this.#parser.push(chunk);
    } catch (error) {
      return this.#fail(new Error(`the origin's response is not valid HTTP: ${(error as Error).message}`));
    }
    if (this.#finished || !this.#parser.done) return;
    if (this.#upgrade) {
      this.#finished = true;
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
    else throw new Error('it switches protocols, which was not requested');
  }

  data(chunk: Buffer): void {
    if (!this.receiver.data(chunk)) this.connection.socket.pause();
  }

  closed(error?: Error): void {
    this.#finish(false);
    if (this.#parser.endsAtClose && this.connection.socket.readableEnded) this.receiver.end([]);
    else if (this.retry && !this.#receivedData) this.retry();
    else this.receiver.fail(error ?? new Error('the origin closed the connection'));
  }

  #fail(error: Error): void {
    this.#finish(false);
    this.receiver.fail(error);
  }

  #finish(reusable: boolean): void {
    if (this.#finished) return;
    this.#finished = true;
    this.#stopBody?.();
    this.connection.release(reusable);
  }
}
