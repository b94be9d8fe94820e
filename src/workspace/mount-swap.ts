import { dirname } from 'node:path';
import { canonical } from '../config/installation.ts';
import type { Mount } from '../runtime/runtime.ts';
import { look } from './links.ts';

/**
 * A barrel that is already running could swap a mount's source for a link just while another starts, and swap it
 * back. Call this before the start, and the result after it: that names a source which may have been swapped.
 */
export function detectMountSwap(mounts: Mount[]): () => string | undefined {
  const observe = (path: string) => ({ own: look(path), parent: look(dirname(path)), real: canonical(path) === path });
  const before = mounts.map(({ source }) => ({ source, then: observe(source) }));
  return () =>
    before.find(({ source, then }) => {
      const now = observe(source);
      if (!then.real || !now.real || !now.own || now.own.ino !== then.own?.ino) return true;
      // A rename marks both the thing and its folder, and no process can set these times back.
      return now.own.ctimeMs !== then.own.ctimeMs && now.parent?.ctimeMs !== then.parent?.ctimeMs;
    })?.source;
}
