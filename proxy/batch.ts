import type { Writable } from 'node:stream';

const BULK_BYTES = 8 * 1024;

/** How much may wait for a reader before its writer is paused. */
export const BATCH_BYTES = 256 * 1024;

/**
 * TLS delivers 16 KB at a time, and a system call for each is most of what a transfer costs. Large pieces therefore
 * wait for the rest of this turn of the event loop. Small ones, such as events, go at once.
 */
export function batchIfBulk(socket: Writable, chunk: Buffer): void {
  if (chunk.length < BULK_BYTES || socket.writableCorked > 0) return;
  socket.cork();
  setImmediate(() => socket.uncork());
}
