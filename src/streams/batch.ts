import type { Writable } from 'node:stream';
import v8 from 'node:v8';
import vm from 'node:vm';

const BULK_BYTES = 8 * 1024;
const COLLECT_EVERY_BYTES = 4 * 1024 * 1024;

let bytesSinceCollection = 0;
let collect: ((options: { type: 'minor' }) => void) | undefined;

/**
 * A transfer makes many large buffers and few objects, so V8 sees no reason for a minor garbage collection,
 * and runs a full one for every 64 MB. Requesting minor ones is much cheaper.
 */
function collectGarbage(): void {
  bytesSinceCollection = 0;
  if (!collect) {
    v8.setFlagsFromString('--expose-gc');
    collect = vm.runInNewContext('gc') as typeof collect;
  }
  collect!({ type: 'minor' });
}

/** How much may be buffered for a slow reader before the source is paused. */
export const BATCH_BYTES = 256 * 1024;

/**
 * TLS and HTTP/2 deliver 16 KB at a time, and a system call for each is most of what a transfer costs. Large
 * chunks are therefore batched until this iteration of the event loop ends. Small ones, such as events, go at once.
 */
export function batchIfBulk(socket: Writable, chunk: Buffer): void {
  if (chunk.length < BULK_BYTES) return;
  if ((bytesSinceCollection += chunk.length) >= COLLECT_EVERY_BYTES) collectGarbage();
  if (socket.writableCorked > 0) return;
  socket.cork();
  setImmediate(() => socket.uncork());
}
