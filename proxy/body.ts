import { Readable } from 'node:stream';
import zlib from 'node:zlib';

// Held bodies are read on, so that a client that gives up in mid-upload is noticed. All of them share this much.
const SPARE_BYTES = 32 * 1024 * 1024;
let spareInUse = 0;

/** A request body that can be looked at before it is sent on. */
export class Body {
  size = 0;
  complete = false;
  #chunks: Buffer[] = [];
  #limit = 0;
  #spare = 0;
  #wake?: () => void;

  constructor(private readonly source: Readable) {
    source.pause().on('data', this.#onData).on('end', this.#onEnd).on('close', this.#onClose);
  }

  /** Resolves at the end, past `limit` bytes, or after `waitMs`. */
  fill(limit: number, waitMs: number): Promise<void> {
    this.#limit = Math.max(this.#limit, limit);
    if (this.complete || this.size > this.#limit || this.source.destroyed) return Promise.resolve();
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, waitMs);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
      this.source.resume();
    });
  }

  /** What has arrived, decompressed if need be. Undefined when that fails, or gives more than `limit` bytes. */
  decoded(encoding: string | undefined, limit: number): Buffer | undefined {
    const bytes = Buffer.concat(this.#chunks, Math.min(this.size, limit + 1));
    if (!encoding || encoding === 'identity') return bytes;
    try {
      if (encoding === 'br') return zlib.brotliDecompressSync(bytes, { maxOutputLength: limit });
      return zlib.unzipSync(bytes, { maxOutputLength: limit, finishFlush: zlib.constants.Z_SYNC_FLUSH });
    } catch {
      return undefined;
    }
  }

  /** The whole body from its first byte. Ends the buffering. */
  replay(): Readable {
    const chunks = this.#release();
    if (this.complete) return Readable.from(chunks, { objectMode: false });
    for (const chunk of chunks.reverse()) this.source.unshift(chunk);
    return this.source;
  }

  discard(): void {
    this.#release();
    this.source.resume();
  }

  #release(): Buffer[] {
    this.source.pause().off('data', this.#onData).off('end', this.#onEnd).off('close', this.#onClose);
    spareInUse -= this.#spare;
    this.#spare = 0;
    return this.#chunks.splice(0);
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#chunks.push(chunk);
    this.size += chunk.length;
    if (this.size <= this.#limit) return;
    this.#spare += chunk.length;
    spareInUse += chunk.length;
    if (spareInUse > SPARE_BYTES) this.source.pause();
    this.#wake?.();
  };

  readonly #onEnd = (): void => {
    this.complete = true;
    this.#wake?.();
  };

  readonly #onClose = (): void => this.#wake?.();
}
