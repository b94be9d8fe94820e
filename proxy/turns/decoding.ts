import type { Transform } from 'node:stream';
import zlib from 'node:zlib';

/** Past this, the decoder has fallen behind or is being fed a bomb, and the rest goes unread. */
const MAX_QUEUED_BYTES = 16 * 1024 * 1024;
const MAX_DECODED_BYTES = 256 * 1024 * 1024;

const DECODERS = new Map<string, (() => Transform) | undefined>([
  ['gzip', zlib.createUnzip],
  ['x-gzip', zlib.createUnzip],
  ['deflate', zlib.createUnzip],
  ['br', zlib.createBrotliDecompress],
  // From Node.js 22.15.
  ['zstd', (zlib as { createZstdDecompress?: () => Transform }).createZstdDecompress],
]);

export interface BodyTap {
  push(chunk: Buffer): void;
  /** Calls `done` once all that was pushed has been read. */
  end(done: () => void): void;
}

/** Gives `read` a decompressed copy of a body, and never slows the body itself. Undefined for an unknown encoding. */
export function tapBody(encoding: string, read: (chunk: Buffer) => void): BodyTap | undefined {
  if (!encoding || encoding === 'identity') return { push: read, end: (done) => done() };
  const decoder = DECODERS.get(encoding)?.();
  if (!decoder) return undefined;
  let size = 0;
  decoder.on('data', (chunk: Buffer) => ((size += chunk.length) > MAX_DECODED_BYTES ? decoder.destroy() : read(chunk)));
  // A body that is cut or damaged has been read as far as it goes.
  const closed = new Promise((resolve) => decoder.on('error', resolve).on('close', resolve));
  return {
    push(chunk) {
      if (decoder.writableLength > MAX_QUEUED_BYTES) decoder.destroy();
      if (decoder.writable) decoder.write(chunk);
    },
    end(done) {
      if (decoder.writable) decoder.end();
      void closed.then(done);
    },
  };
}
