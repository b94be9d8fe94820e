import type { Duplex, Readable, Transform, Writable } from 'node:stream';
import { BATCH_BYTES, batchIfBulk } from './batch.ts';

/** For the `error` event of a stream whose `close` event is handled. */
export const ignore = (): void => {};

/** Joins two streams. An end in one direction leaves the other open; a failure of either ends both. */
export function splice(a: Duplex, b: Duplex, bToA?: Transform): void {
  destroyTogether(a, b);
  forward(a, b);
  forward(bToA ? b.pipe(bToA) : b, a);
}

/** Like `pipe`, but batches the chunks of a bulk transfer instead of waiting for each write. */
function forward(from: Readable, to: Writable): void {
  if (from.readableEnded) return void to.end();
  to.on('drain', () => from.resume());
  from.on('end', () => to.end());
  from.on('data', (chunk: Buffer) => {
    if (!to.writable) return void from.pause();
    batchIfBulk(to, chunk);
    if (!to.write(chunk) && to.writableLength >= BATCH_BYTES) from.pause();
  });
  from.resume();
}

export function destroyTogether(a: Duplex, b: Duplex): void {
  for (const [one, other] of [
    [a, b],
    [b, a],
  ] as const) {
    // After a clean close the other side may still be writing out the last bytes, and will close by itself.
    const onClose = (): void => {
      if (!one.readableEnded || !one.writableEnded) other.destroy();
    };
    one.on('error', () => other.destroy()).on('close', onClose);
    if (one.destroyed) onClose();
  }
}
