import type { Duplex, Transform } from 'node:stream';
import zlib from 'node:zlib';
import { ignore } from '../src/streams/splice.ts';
import { encodingOf, HOP_HEADERS, withoutHeaders, type Reply } from './message.ts';
import type { Scrubber } from './scrubber.ts';
import type { FlowControl, ResponseReceiver } from './upstream/transport.ts';

const ENCODED = new Set(['content-encoding', 'content-length']);
const MAX_CAPTURED_BYTES = 64 * 1024;

interface Options {
  scrubber?: Scrubber;
  /** Gets the text of a small, successful response before the client has all of it. */
  onBody?: (text: string) => void;
  /** Gives the socket that stands for the origin's on a WebSocket. */
  watchSocket?: (origin: Duplex) => Duplex;
  onHead(status: number, headers: string[]): void;
  /** Called only before the headers were sent. A later failure aborts the response. */
  onFailure(error: Error): void;
}

/** Streams an origin's response to the client, with backpressure. */
export class Relay implements ResponseReceiver {
  /** A successful response passes as the origin encoded it, and so is searched for secrets only in that form. */
  keepsEncoding = false;
  #flow?: FlowControl;
  #decoder?: Transform;
  #captured = '';
  #status = 0;
  #finished = false;
  #awaitingDrain = false;

  constructor(
    private readonly reply: Reply,
    private readonly options: Options,
  ) {}

  get cancelled(): boolean {
    return this.#finished;
  }

  get hasResponded(): boolean {
    return this.#status !== 0;
  }

  start(flow: FlowControl): void {
    this.#flow = flow;
    if (this.#finished) flow.abort();
  }

  cancel(): void {
    if (this.#finished) return;
    this.#finished = true;
    this.#decoder?.destroy();
    this.#flow?.abort();
  }

  head(status: number, text: string | undefined, received: string[], last = false): void {
    if (this.#finished) return;
    const { scrubber, onBody } = this.options;
    let headers = this.#scrubbed(withoutHeaders(received, HOP_HEADERS));
    const encoding = (scrubber || onBody) && !(this.keepsEncoding && status < 300) ? encodingOf(headers) : '';
    try {
      if (encoding && encoding !== 'identity' && !last) {
        this.#decode(encoding);
        headers = withoutHeaders(headers, ENCODED);
      }
      this.reply.head(status, text && (scrubber?.text(text) ?? text), headers, last);
    } catch (error) {
      return this.fail(error as Error);
    }
    this.#status = status;
    this.options.onHead(status, headers);
  }

  data(chunk: Buffer): boolean {
    if (this.#finished) return true;
    return this.#decoder ? this.#decoder.write(chunk) : this.#write(chunk);
  }

  end(trailers: string[]): void {
    if (this.#decoder) this.#decoder.on('end', () => this.#finish(trailers)).end();
    else this.#finish(trailers);
  }

  upgraded(received: string[], origin: Duplex): void {
    origin.on('error', ignore);
    if (this.#finished || !this.reply.upgrade) return void origin.destroy();
    this.#finished = true;
    const headers = this.#scrubbed(received);
    this.options.onHead(101, headers);
    this.reply.upgrade(headers, this.options.watchSocket?.(origin) ?? origin, this.options.scrubber?.asStream());
  }

  fail(error: Error): void {
    if (this.#finished) return;
    this.cancel();
    if (this.#status) this.reply.abort();
    else this.options.onFailure(error);
  }

  #scrubbed(headers: string[]): string[] {
    const { scrubber } = this.options;
    return scrubber ? headers.map((text) => scrubber.text(text)) : headers;
  }

  /** The origin compressed its response although it was asked not to. */
  #decode(encoding: string): void {
    if (!['gzip', 'x-gzip', 'deflate', 'br'].includes(encoding)) {
      throw new Error('the response is in an encoding that cannot be checked for secrets');
    }
    const decoder = encoding === 'br' ? zlib.createBrotliDecompress() : zlib.createUnzip();
    decoder.on('data', (chunk: Buffer) => this.#write(chunk) || decoder.pause());
    decoder.on('drain', () => this.#flow?.resume()).on('error', (error) => this.fail(error));
    this.#decoder = decoder;
  }

  #write(chunk: Buffer): boolean {
    const { scrubber, onBody } = this.options;
    if (onBody && this.#captured.length < MAX_CAPTURED_BYTES) this.#captured += chunk.toString('latin1');
    const bytes = scrubber ? scrubber.push(chunk) : chunk;
    if (bytes.length === 0 || this.reply.write(bytes)) return true;
    if (!this.#awaitingDrain) {
      this.#awaitingDrain = true;
      this.reply.onDrain(() => {
        this.#awaitingDrain = false;
        (this.#decoder ?? this.#flow)?.resume();
      });
    }
    return false;
  }

  #finish(trailers: string[]): void {
    if (this.#finished) return;
    this.#finished = true;
    if (this.#status < 300) this.options.onBody?.(this.#captured);
    const rest = this.options.scrubber?.flush();
    if (rest?.length) this.reply.write(rest);
    this.reply.end(this.#scrubbed(trailers));
  }
}
