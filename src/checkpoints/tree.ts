/**
 * A folder as a git tree, with two additions that git's plumbing passes over. A mode has all its permission bits, and
 * what was left out is a submodule's entry whose id is the reason.
 */
import { constants } from 'node:fs';
import { byteOrder, type RawPath } from './raw-path.ts';

/** Stored by position, so a new one goes last. */
export const REASONS = ['dependencies', 'ignored', 'large', 'room', 'unreadable', 'worktree'] as const;
export type Reason = (typeof REASONS)[number];

export interface Entry {
  mode: number;
  id: string;
}

export type Tree = Map<RawPath, Entry>;

const LEFT_OUT = 0o160000;
const ID_BYTES = 20;

export const leftOutEntry = (reason: Reason): Entry => ({
  mode: LEFT_OUT,
  id: String(REASONS.indexOf(reason) + 1).padStart(2 * ID_BYTES, '0'),
});

export const reasonOf = (entry: Entry | undefined): Reason | undefined =>
  entry?.mode === LEFT_OUT ? REASONS[Number(entry.id) - 1] : undefined;

const hasType =
  (type: number) =>
  (entry: Pick<Entry, 'mode'> | undefined): boolean =>
    entry !== undefined && (entry.mode & constants.S_IFMT) === type;

export const isFolder = hasType(constants.S_IFDIR);
export const isFile = hasType(constants.S_IFREG);
export const isLink = hasType(constants.S_IFLNK);
export const isBlob = (entry: Entry | undefined): boolean => isFile(entry) || isLink(entry);

export function encodeTree(entries: Iterable<[RawPath, Entry]>): Buffer {
  const rows = Array.from(entries, ([name, entry]) => ({
    key: isFolder(entry) ? `${name}/` : name,
    head: `${entry.mode.toString(8)} ${name}\0`,
    id: entry.id,
  })).sort((one, other) => byteOrder(one.key, other.key));
  const bytes = Buffer.allocUnsafe(rows.reduce((sum, { head }) => sum + head.length + ID_BYTES, 0));
  let at = 0;
  for (const { head, id } of rows) {
    at += bytes.write(head, at, 'latin1');
    at += bytes.write(id, at, 'hex');
  }
  return bytes;
}

export function decodeTree(bytes: Buffer): Tree {
  const tree: Tree = new Map();
  for (let at = 0, end; (end = bytes.indexOf(0, at)) !== -1; at = end + 1 + ID_BYTES) {
    const space = bytes.indexOf(32, at);
    const mode = parseInt(bytes.toString('latin1', at, space), 8);
    tree.set(bytes.toString('latin1', space + 1, end), {
      mode,
      id: bytes.toString('hex', end + 1, end + 1 + ID_BYTES),
    });
  }
  return tree;
}

/** Whether a folder with these names is one that git would take for a repository's. */
export const looksLikeGitFolder = (name: RawPath, has: (name: RawPath) => boolean): boolean =>
  name.toLowerCase() === '.git' || (has('HEAD') && (has('commondir') || (has('objects') && has('refs'))));
