import { dirname } from 'node:path';
import { canonical } from '../config/installation.ts';
import type { Mount } from '../runtime/runtime.ts';
import { tryStat } from './links.ts';

/**
 * A running barrel could swap a mount's source for a link while another barrel starts, and then swap it back. Call this
 * before the start, and the function that it returns after: that returns a source which may have been swapped.
 */
export function detectMountSwap(mounts: Mount[]): () => string | undefined {
  const observe = (path: string) => ({
    own: tryStat(path),
    parent: tryStat(dirname(path)),
    real: canonical(path) === path,
  });
  const before = mounts.map(({ source }) => ({ source, earlier: observe(source) }));
  return () =>
    before.find(({ source, earlier }) => {
      const now = observe(source);
      if (!earlier.real || !now.real || !now.own || now.own.ino !== earlier.own?.ino) return true;
      // A rename changes the ctime of both the entry and its folder, and no process can set a ctime back.
      return now.own.ctimeMs !== earlier.own.ctimeMs && now.parent?.ctimeMs !== earlier.parent?.ctimeMs;
    })?.source;
}
