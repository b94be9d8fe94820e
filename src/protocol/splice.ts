import type { Duplex, Transform } from 'node:stream';

export const ignore = (): void => {};

/** Joins two streams. An end in one direction leaves the other open; a failure of either ends both. */
export function splice(a: Duplex, b: Duplex, bToA?: Transform): void {
  bindFates(a, b);
  a.pipe(b);
  (bToA ? b.pipe(bToA) : b).pipe(a);
}

export function bindFates(a: Duplex, b: Duplex): void {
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
