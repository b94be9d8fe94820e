import { Readable } from 'node:stream';
import zlib from 'node:zlib';
import { LIMITS } from '../src/protocol/limits.ts';
import type { Barrel } from './barrel.ts';

/**
 * A request body that can be inspected before it is forwarded. It is buffered up to the barrel's limit, since a
 * client that disconnects in mid-upload is noticed only while the body is being read.
 */
export class Body {
  size = 0;
  complete = false;
  #chunks: Buffer[] = [];
  #bufferedBytes = 0;
  /** The rules, the check of a login and the preview may each read the same body. */
  #whole?: { encoding: string | undefined; bytes: Buffer };
  #wanted = 0;
  #resolveFill?: () => void;

  constructor(
    private readonly source: Readable,
    private readonly barrel: Pick<Barrel, 'buffered'>,
  ) {
    source.on('data', this.#onData).on('end', this.#onEnd).on('close', this.#onClose).resume();
  }

  /** Resolves at the end, past `wanted` bytes, when the barrel's buffer is full, or after `waitMs`. */
  fill(wanted: number, waitMs: number): Promise<void> {
    this.#wanted = wanted;
    if (this.complete || this.size > wanted || this.source.isPaused() || this.source.destroyed)
      return Promise.resolve();
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, waitMs);
      this.#resolveFill = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** What has arrived, decompressed if need be. Undefined when that fails, or gives more than `limit` bytes. */
  decoded(encoding: string | undefined, limit: number): Buffer | undefined {
    const whole = this.#whole;
    if (whole && whole.encoding === encoding && whole.bytes.length <= limit) return whole.bytes;
    const bytes = this.#decode(encoding, limit);
    // A larger copy would outgrow the barrel's buffer, which counts only the chunks.
    if (bytes && this.complete && this.size <= limit && bytes.length <= LIMITS.previewBytes)
      this.#whole = { encoding, bytes };
    return bytes;
  }

  #decode(encoding: string | undefined, limit: number): Buffer | undefined {
    const bytes = Buffer.concat(this.#chunks, Math.min(this.size, limit + 1));
    if (!encoding || encoding === 'identity') return bytes;
    try {
      if (encoding === 'br') return zlib.brotliDecompressSync(bytes, { maxOutputLength: limit });
      return zlib.unzipSync(bytes, { maxOutputLength: limit, finishFlush: zlib.constants.Z_SYNC_FLUSH });
    } catch {
      // The policy treats an unreadable body as matching every restriction.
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
    this.barrel.buffered -= this.#bufferedBytes;
    [this.#bufferedBytes, this.#whole] = [0, undefined];
    return this.#chunks.splice(0);
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#chunks.push(chunk);
    this.size += chunk.length;
    // Each chunk has an overhead in memory, so a tiny one counts as 256 bytes.
    const cost = Math.max(chunk.length, 256);
    this.#bufferedBytes += cost;
    this.barrel.buffered += cost;
    const full = this.barrel.buffered > LIMITS.bufferedBytesPerBarrel && this.#bufferedBytes > LIMITS.previewBytes;
    if (full) this.source.pause();
    if (full || this.size > this.#wanted) this.#resolveFill?.();
  };

  readonly #onEnd = (): void => {
    this.complete = true;
    this.#resolveFill?.();
  };

  readonly #onClose = (): void => this.#resolveFill?.();
}
