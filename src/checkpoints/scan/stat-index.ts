/**
 * Has git compare the stamps of many files, which it does several times faster than Node.js. The index that it gets
 * holds only stamps, so `diff-files` calls `lstat` and reads no file.
 */
import { createHash } from 'node:crypto';
import { utimesSync } from 'node:fs';
import { writeAtomically } from '../../files/atomic.ts';
import { statNoFollow } from '../../files/untrusted.ts';
import type { Objects } from '../objects.ts';
import { byteOrder, bytesOf, type RawPath } from '../raw-path.ts';
import { foldersIn, type FolderNode } from './nodes.ts';

/** With any other id, git takes an empty file to have changed. */
const EMPTY_BLOB = Buffer.from('e69de29bb2d1d6434b8b29ae775ad8c2e48c5391', 'hex').toString('latin1');

function identityOf(file: string): string | undefined {
  const stats = statNoFollow(file);
  return stats && `${stats.ino}:${stats.ctimeMs}:${stats.size}`;
}

/** Leaves to git every file whose stamp is old enough. Returns the index's identity. */
export function writeStatIndex(file: string, root: FolderNode): string {
  const entries: [RawPath, string][] = [];
  for (const [folder, path] of foldersIn(root, '')) {
    folder.hasUnindexed = false;
    for (const [name, node] of folder.files) {
      if (node.check === 'seconds') node.check = 'git';
      if (node.check === 'git') entries.push([`${path}/${name}`.slice(1), node.stamp]);
      else folder.hasUnindexed = true;
    }
  }
  const rows = entries
    .sort(([one], [other]) => byteOrder(one, other))
    .map(([path, stamp]) => {
      const length = Math.min(path.length, 0xfff);
      const row = stamp + EMPTY_BLOB + String.fromCharCode(length >> 8, length & 255) + path;
      return row.padEnd((row.length + 8) & ~7, '\0');
    });
  const body = bytesOf(`DIRC\0\0\0\x02\0\0\0\0${rows.join('')}`);
  body.writeUInt32BE(rows.length, 8);
  writeAtomically(file, Buffer.concat([body, createHash('sha1').update(body).digest()]), { flush: false });
  // Git reads the files that are newer than its index, unless that has no time at all.
  utimesSync(file, 0, 0);
  return identityOf(file)!;
}

/** The paths whose stamps differ. Undefined if git cannot tell, or another process has replaced the index. */
export async function changedSince(
  objects: Objects,
  root: string,
  file: string,
  identity: string,
): Promise<RawPath[] | undefined> {
  if (identityOf(file) !== identity) return undefined;
  try {
    const args = ['diff-files', '--name-only', '--no-renames', '--ignore-submodules', '-z'];
    const { code, stdout, stderr } = await objects.gitIn(root, args, { env: { GIT_INDEX_FILE: file } });
    // It passes over a file that it may not look at, with only a message.
    return code === 0 && !stderr ? stdout.toString('latin1').split('\0').slice(0, -1) : undefined;
  } catch {
    // The caller then looks at every file itself.
    return undefined;
  }
}
