/** Which of the host's files a project may put in a barrel, and where. */
import { readdirSync, readlinkSync, statSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { dirname, join, posix } from 'node:path';
import { codeOf, messageOf } from '../../errors.ts';
import { isInside, statNoFollow } from '../../files/untrusted.ts';
import { HOME, GENERATED_DIR } from '../../protocol/barrel-paths.ts';
import type { Mount } from '../../runtime/runtime.ts';
import { canonical, expandHome, type Installation } from '../installation.ts';
import type { Problem } from '../problems.ts';
import type { MountEntry } from './schema.ts';

const MAX_LINKS = 40;
const MAX_SEARCHED = 200_000;
/** Sockets can appear in these at any time, so searching them proves nothing. */
const RUNTIME_FOLDERS = ['/proc', '/sys', '/dev', '/run', '/var/run'];
const BARREL_SYSTEM = [...RUNTIME_FOLDERS, '/etc', '/bin', '/sbin', '/lib', '/usr/bin', '/usr/lib', GENERATED_DIR];

const overlaps = (a: string, b: string): boolean => isInside(a, b) || isInside(b, a);

/** The mounts with their real sources, or the first that is refused. */
export function checkMounts(entries: MountEntry[], installation: Installation, workspace: string): Mount[] | Problem {
  const mounts: Mount[] = [];
  for (const [index, entry] of entries.entries()) {
    const refusal = (key: string, message: string): Problem => ({ path: ['mounts', index, key], message });
    let source: string;
    try {
      source = realSource(expandHome(entry.source), workspace);
      const why = sourceProblem(source, installation, workspace) ?? contentProblem(source);
      if (why) return refusal('source', `${source} ${why}`);
    } catch (error) {
      return refusal('source', messageOf(error));
    }
    const typed = entry.target ?? (entry.source.startsWith('~/') ? entry.source : source);
    const target = posix.normalize(typed.replace(/^~(?=$|\/)/, HOME)).replace(/(?<=.)\/$/, '');
    const why = targetProblem(target, workspace, mounts);
    if (why) return refusal('target', `${target} ${why}`);
    mounts.push({ source, target, writable: entry.writable });
  }
  return mounts;
}

/** Resolves a step at a time, as the kernel does, to see each link on the way. */
function realSource(path: string, workspace: string): string {
  const parts = path.split('/');
  let current = path.startsWith('/') ? '/' : workspace;
  for (let links = 0, part; (part = parts.shift()) !== undefined;) {
    const next = join(current, part);
    const stats = statNoFollow(next);
    if (!stats) throw new Error(`${next} does not exist. Create it, or remove the mount.`);
    // The spelling on disk, for file systems that ignore case.
    if (!stats.isSymbolicLink()) current = canonical(next);
    else if (isInside(next, workspace))
      throw new Error(`${next} is a link, which a barrel may have made. Name the real path.`);
    else if (++links > MAX_LINKS) throw new Error(`${next} is a loop of links. Name the real path.`);
    else {
      const destination = readlinkSync(next);
      parts.unshift(...destination.split('/'));
      current = destination.startsWith('/') ? '/' : dirname(next);
    }
  }
  return current;
}

function sourceProblem(source: string, installation: Installation, workspace: string): string | undefined {
  const narrower = 'Mount only the folder that is needed.';
  if (isInside(canonical(homedir()), source)) return `is or holds your home folder. ${narrower}`;
  const own = [installation.home, installation.runDir, canonical(join(homedir(), '.cooper'))];
  if (own.some((folder) => overlaps(source, folder))) return `would show Cooper's own files. ${narrower}`;
  // A second view of the workspace would lack its guards, and a barrel could swap the source for a link.
  if (isInside(source, workspace)) return 'is in the workspace, which the barrel has already. Remove the mount.';
  if (isInside(workspace, source)) return `holds the workspace. ${narrower}`;
  const live = RUNTIME_FOLDERS.some((folder) => overlaps(source, canonical(folder)));
  if (live || ['/tmp', tmpdir()].some((folder) => isInside(canonical(folder), source)))
    return `is where the host keeps sockets and devices. ${narrower}`;
  return undefined;
}

/** A socket can be connected to through a read-only mount. */
function contentProblem(source: string): string | undefined {
  const stats = statSync(source);
  if (stats.isFile()) return undefined;
  if (!stats.isDirectory()) return 'is a socket, a pipe or a device, which is never mounted. Remove the mount.';
  const folders = [source];
  for (let searched = 0, folder; (folder = folders.pop());) {
    let entries;
    try {
      entries = readdirSync(folder, { withFileTypes: true });
    } catch (error) {
      if (codeOf(error) === 'ENOENT' && !folder.includes('\ufffd')) continue;
      return `holds ${folder}, which cannot be searched for sockets. Mount a folder without it.`;
    }
    if ((searched += entries.length) > MAX_SEARCHED)
      return 'holds more than 200,000 files, too many to search for sockets. Mount a smaller folder.';
    for (const entry of entries) {
      if (entry.isSocket()) return `holds the socket ${join(folder, entry.name)}. Mount a folder without one.`;
      if (entry.isDirectory()) folders.push(join(folder, entry.name));
    }
  }
  return undefined;
}

function targetProblem(target: string, workspace: string, earlier: Mount[]): string | undefined {
  const elsewhere = 'Give a target such as /mnt/data.';
  if (!target.startsWith('/')) return `is not an absolute path. ${elsewhere}`;
  if (overlaps(target, workspace)) return `would cover a part of the workspace. ${elsewhere}`;
  const covers = [HOME, '/tmp', '/usr/local/bin'].some((folder) => isInside(folder, target));
  if (covers || BARREL_SYSTEM.some((folder) => overlaps(target, folder)))
    return `would cover files that the barrel needs. ${elsewhere}`;
  if (earlier.some((mount) => overlaps(target, mount.target))) return 'overlaps another mount. Give each its own.';
  return undefined;
}
