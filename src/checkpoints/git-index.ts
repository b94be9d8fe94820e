/** Reads the entries of a workspace's git index, which a barrel may have written. Git is never run on it. */
import type { RawPath } from './raw-path.ts';

export interface IndexEntry {
  path: RawPath;
  /** Its mode, id, stage and flags: all but the cached times, which a plain `git status` rewrites. */
  state: string;
}

const STAT_BYTES = 40;
const MAX_PATH = 4096;
const MAX_ENTRIES = 1_000_000;

/** Undefined for one that is damaged, or of an unknown version. */
export function parseIndex(bytes: Buffer): IndexEntry[] | undefined {
  if (bytes.length < 12 || bytes.toString('latin1', 0, 4) !== 'DIRC') return undefined;
  const [version, count] = [bytes.readUInt32BE(4), bytes.readUInt32BE(8)];
  if (version < 2 || version > 4 || count > MAX_ENTRIES) return undefined;
  // The file does not say whether its ids are SHA-1 or SHA-256.
  return entriesOf(bytes, version, count, 20) ?? entriesOf(bytes, version, count, 32);
}

function entriesOf(bytes: Buffer, version: number, count: number, idBytes: number): IndexEntry[] | undefined {
  const entries: IndexEntry[] = [];
  for (let start = 12, path = ''; entries.length < count;) {
    let at = start + STAT_BYTES + idBytes + 2;
    if (at > bytes.length) return undefined;
    const flags = bytes.readUInt16BE(at - 2);
    if (flags & 0x4000) at += 2;
    const state = bytes.toString('hex', start + 24, start + 28) + bytes.toString('hex', start + STAT_BYTES, at);
    // Version 4 gives how much to drop from the end of the path before.
    let dropped = path.length;
    if (version === 4) {
      dropped = (bytes[at] ?? 0) & 127;
      while ((bytes[at++] ?? 0) & 128) dropped = (dropped + 1) * 128 + ((bytes[at] ?? 0) & 127);
    }
    const end = bytes.indexOf(0, at);
    if (end === -1 || end - at > MAX_PATH || dropped > path.length) return undefined;
    path = path.slice(0, path.length - dropped) + bytes.toString('latin1', at, end);
    if (path.length > MAX_PATH || Math.min(path.length, 0xfff) !== (flags & 0xfff)) return undefined;
    entries.push({ path, state });
    start = version === 4 ? end + 1 : start + ((end - start + 8) & ~7);
  }
  return entries;
}

export function haveSameEntries(one: Buffer, other: Buffer): boolean {
  const [a, b] = [parseIndex(one), parseIndex(other)];
  if (!a || a.length !== b?.length) return false;
  return a.every(({ path, state }, index) => path === b[index]!.path && state === b[index]!.state);
}
