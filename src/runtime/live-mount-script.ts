import { quote } from '../text/quote.ts';
import type { Mount } from './runtime.ts';

// A script is passed as one argument, which Linux limits to 128 KB.
const MAX_SCRIPT_BYTES = 100_000;

/**
 * Scripts, to be run in order, that add mounts of paths in the barrel to the mount namespace of `pid`. Each fails at the
 * first mount that fails. They run outside the barrel, and `mount` enters the namespace itself, so no program that the
 * barrel could have changed runs with the capability to mount.
 */
export function liveMountScripts(pid: number, mounts: Mount[]): string[] {
  const mount = `mount --namespace /proc/${pid}/ns/mnt --no-mtab --internal-only --no-canonicalize`;
  const scripts: string[][] = [];
  let room = 0;
  for (const { source, target, writable } of mounts) {
    const line = `${mount} -o ${writable ? 'rbind' : 'rbind,ro,nosuid,nodev'} ${quote(source)} ${quote(target)} || exit\n`;
    const bytes = Buffer.byteLength(line);
    if (bytes > room) {
      scripts.push([]);
      room = MAX_SCRIPT_BYTES;
    }
    scripts.at(-1)!.push(line);
    room -= bytes;
  }
  return scripts.map((lines) => lines.join(''));
}
