import { quote } from '../text/quote.ts';
import type { Mount } from './runtime.ts';

/**
 * A script that adds mounts, of paths in the barrel, to the mount namespace of `pid`. It runs outside the barrel, and `mount`
 * enters the namespace itself, so no program that the barrel could have changed is run with the power to mount.
 */
export function liveMountScript(pid: number, mounts: Mount[]): string {
  const mount = `mount --namespace /proc/${pid}/ns/mnt --no-mtab --internal-only --no-canonicalize`;
  return mounts
    .map(
      ({ source, target, writable }) =>
        `${mount} -o ${writable ? 'rbind' : 'rbind,ro,nosuid,nodev'} ${quote(source)} ${quote(target)}`,
    )
    .join(' && ');
}
