/** What the last scan of a folder found, so that the next reads only what has changed. */
import type { BigIntStats, Stats } from 'node:fs';
import { codeOf } from '../../errors.ts';
import type { RawPath } from '../raw-path.ts';
import type { Reason } from '../tree.ts';

export interface FileNode {
  /** Its times, inode, owner and size, as the 40 bytes of an entry in git's index. */
  stamp: string;
  mode: number;
  size: number;
  changedAt: number;
  /** Of the content that was last read. */
  id?: string;
  leftOut?: Reason;
  /**
   * How the next scan can tell that it has changed. `content`: it is unread, or was read in the very tick in which it
   * changed. `stamp`: by its stamp. `seconds`: also by whole seconds, which is what git compares. `git`: git does so.
   */
  check: 'content' | 'stamp' | 'seconds' | 'git';
}

export interface FolderNode {
  /** Undefined when it must be listed again. */
  stamp?: string;
  mode: number;
  files: Map<RawPath, FileNode>;
  folders: Map<RawPath, FolderNode>;
  id?: string;
  leftOut?: Reason;
  /** It is large, and has been found not to be ignored. */
  kept?: boolean;
  /** Something at or below it may differ from `id`. */
  dirty: boolean;
  /** Whether one of its own files is not left to git. */
  hasUnindexed: boolean;
  /** Of all below it. `count` includes folders and git's own files, and `shown` neither. */
  count: number;
  shown: number;
  bytes: number;
  /** Its own files that are left out. */
  omitted: [RawPath, Reason][];
}

export const newFolder = (): FolderNode => ({
  ...{ mode: 0, files: new Map(), folders: new Map(), omitted: [] },
  ...{ dirty: true, hasUnindexed: false, count: 0, shown: 0, bytes: 0 },
});

const NANOSECONDS = 1_000_000_000n;
const scratch = Buffer.alloc(40);

export function stampOf(stats: BigIntStats): string {
  const { ctimeNs, mtimeNs, dev, ino, uid, gid, size } = stats;
  const gitMode = stats.isSymbolicLink() ? 0o120000n : stats.mode & 0o100n ? 0o100755n : 0o100644n;
  const times = [ctimeNs / NANOSECONDS, ctimeNs % NANOSECONDS, mtimeNs / NANOSECONDS, mtimeNs % NANOSECONDS];
  [...times, dev, ino, gitMode, uid, gid, size].forEach((field, index) =>
    scratch.writeUInt32BE(Number(field & 0xffffffffn), 4 * index),
  );
  return scratch.toString('latin1');
}

/** Set-user-id and set-group-id are never put back on a file. */
export const describeFile = (stats: BigIntStats): Pick<FileNode, 'stamp' | 'mode' | 'size' | 'changedAt'> => ({
  stamp: stampOf(stats),
  mode: stats.isSymbolicLink() ? 0o120000 : Number(stats.mode) & 0o170777,
  size: Number(stats.size),
  changedAt: Number(stats.ctimeMs),
});

/** By ctime, since a barrel can set mtime back. */
export const folderStampOf = (stats: Stats): string => `${stats.ino}:${stats.ctimeMs}`;

/** For a file that is known to be as saved at the time `now`. A ctime in whole seconds suggests a coarse clock. */
export function checkFor(changedAt: number, now: number): FileNode['check'] {
  if (now - changedAt > 2000) return 'seconds';
  return now - changedAt > 50 && changedAt % 1000 !== 0 ? 'stamp' : 'content';
}

/** It was deleted, or replaced by another kind of thing, since its folder was listed. */
export const hasVanished = (error: unknown): boolean =>
  ['ENOENT', 'ENOTDIR', 'ELOOP', 'EINVAL', 'ENXIO'].includes(codeOf(error) ?? '');

export const isUnreadable = (error: unknown): boolean =>
  ['EACCES', 'EPERM', 'ENAMETOOLONG'].includes(codeOf(error) ?? '');

export function* foldersIn(node: FolderNode, path: RawPath): Generator<[FolderNode, RawPath]> {
  const queue: [FolderNode, RawPath][] = [[node, path]];
  for (const [folder, at] of queue) {
    yield [folder, at];
    for (const [name, child] of folder.folders) queue.push([child, `${at}/${name}`]);
  }
}

/** `path` is relative to `root`. `visit` gets each folder on the way. */
export function findFile(root: FolderNode, path: RawPath, visit?: (folder: FolderNode) => void): FileNode | undefined {
  const names = path.split('/');
  let folder: FolderNode | undefined = root;
  for (const name of names.slice(0, -1)) {
    visit?.(folder);
    if (!(folder = folder.folders.get(name))) return undefined;
  }
  visit?.(folder);
  return folder.files.get(names.at(-1)!);
}
