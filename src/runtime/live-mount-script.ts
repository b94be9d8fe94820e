import { quote } from '../text/quote.ts';
import type { LiveMount } from './runtime.ts';

// A script is passed as one argument, which Linux limits to 128 KB.
const MAX_SCRIPT_BYTES = 100_000;

/**
 * Scripts, to be run in order, that add mounts of paths in the barrel to the mount namespace of `pid`. Each fails at the
 * first mount that fails. They run outside the barrel, and `mount` enters the namespace itself, so no program that the
 * barrel could have changed runs with the capability to mount.
 */
export function liveMountScripts(pid: number, mounts: LiveMount[]): string[] {
  const mount = `mount --namespace /proc/${pid}/ns/mnt --no-mtab --internal-only --no-canonicalize`;
  const scripts: string[][] = [];
  let room = 0;
  for (const { source, target, writable, link } of mounts) {
    const paths = `${quote(source)} ${quote(target)}`;
    const unlessLink = link ? `[ -L ${quote(`/proc/${pid}/root${target}`)} ] || ` : '';
    // `ro` takes a second call, which follows a link. A bind mount is never more writable than its source.
    const steps =
      link === 'source'
        ? [`bind ${paths}`, `remount,bind,ro,nosuid,nodev none ${quote(target)}`]
        : [`${writable ? 'rbind' : 'rbind,ro,nosuid,nodev'} ${paths}`];
    const line = steps.map((step) => `${unlessLink}${mount} -o ${step} || exit\n`).join('');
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
