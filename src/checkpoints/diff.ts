/** How two states of a workspace differ. */
import { basename } from 'node:path';
import type { Objects } from './objects.ts';
import { byteOrder, toRaw, type RawPath } from './raw-path.ts';
import { isBlob, isFolder, looksLikeGitFolder, reasonOf, type Entry, type Tree } from './tree.ts';

/** A tree for each folder that is saved: the workspace, and its git folder if that lies outside. */
export type Trees = Record<string, string>;

export interface Change {
  path: RawPath;
  from?: Entry;
  to?: Entry;
  /** For a path in a git folder: the nearest such folder, and the rest of the path. */
  git?: { folder: RawPath; path: RawPath };
}

export interface Counts {
  added: number;
  changed: number;
  removed: number;
  /** Whether any of git's own files differs. They are not counted. */
  git: boolean;
}

const EMPTY: Tree = new Map();
const treeIdOf = (entry: Entry | undefined): string[] => (isFolder(entry) ? [entry!.id] : []);

/**
 * Every entry that differs, parents first, in the folders that `to` has. A folder is listed if it comes, goes or changes
 * its mode. What `to` left out is not looked into.
 */
export async function diffTrees(objects: Objects, workspace: string, from: Trees, to: Trees): Promise<Change[]> {
  const changes: Change[] = [];
  const asFolder = (id: string | undefined): Entry | undefined => (id ? { mode: 0o40000, id } : undefined);
  let level: Change[] = Object.keys(to)
    .filter((root) => from[root] !== to[root])
    .map((root) => ({ path: toRaw(root), from: asFolder(from[root]), to: asFolder(to[root]) }));
  const outside = new Set(level.map(({ path }) => path).filter((path) => path !== toRaw(workspace)));

  while (level.length > 0) {
    const trees = await objects.readTrees(level.flatMap((one) => [...treeIdOf(one.from), ...treeIdOf(one.to)]));
    const next: Change[] = [];
    for (const parent of level) {
      const [before = EMPTY, after = EMPTY] = [parent.from, parent.to].map((one) => trees.get(treeIdOf(one)[0] ?? ''));
      const has = (name: RawPath): boolean => before.has(name) || after.has(name);
      const isGitFolder = outside.has(parent.path) || looksLikeGitFolder(basename(parent.path), has);
      const gitFolder = isGitFolder ? parent.path : parent.git?.folder;
      const compare = (name: RawPath, from?: Entry, to?: Entry): void => {
        if (from?.id === to?.id && from?.mode === to?.mode) return;
        const path = `${parent.path}/${name}`;
        const git = gitFolder === undefined ? undefined : { folder: gitFolder, path: path.slice(gitFolder.length + 1) };
        const change = { path, from, to, git };
        if (!(isFolder(from) && from!.mode === to?.mode)) changes.push(change);
        if ((isFolder(from) || isFolder(to)) && from?.id !== to?.id && !reasonOf(to)) next.push(change);
      };
      for (const [name, entry] of after) compare(name, before.get(name), entry);
      for (const [name, entry] of before) if (!after.has(name)) compare(name, entry);
    }
    level = next;
  }
  return changes.sort((one, other) => byteOrder(one.path, other.path));
}

export function countChanges(changes: Change[]): Counts {
  const counts = { added: 0, changed: 0, removed: 0, git: false };
  for (const { from, to, git } of changes) {
    if (git) counts.git = true;
    else if (isBlob(from)) counts[isBlob(to) || reasonOf(to) ? 'changed' : 'removed']++;
    else if (isBlob(to)) counts.added++;
  }
  return counts;
}
