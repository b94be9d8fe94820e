/** Writes approved changes where no barrel can interfere: to read-only mounts, and inside them. */
import { accessSync, closeSync, constants, fchmodSync, fstatSync, ftruncateSync, mkdirSync } from 'node:fs';
import { openSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf, UserError } from '../../errors.ts';
import { removeEmptyFolder, removeFile } from '../../files/remove.ts';
import { isInside } from '../../files/untrusted.ts';
import type { Content } from '../../workspace/history/content.ts';
import { tryStat } from '../../workspace/links.ts';
import type { LocatedChange } from './locate-changes.ts';

/** A file that is replaced loses its mount, and is writable until that is back. One that is rewritten keeps it. */
function canRewrite({ path, content, current }: LocatedChange): boolean {
  const stats = tryStat(path);
  if (!content || !current || !stats?.isFile() || content.kind === 'link') return false;
  return stats.nlink === 1 && stats.uid === process.getuid!() && (stats.mode & 0o200) !== 0;
}

function rewrite(path: string, { kind, bytes }: Content): void {
  const descriptor = openSync(path, constants.O_WRONLY | constants.O_NOFOLLOW);
  try {
    writeFileSync(descriptor, bytes);
    ftruncateSync(descriptor, bytes.length);
    const plain = fstatSync(descriptor).mode & 0o666;
    fchmodSync(descriptor, kind === 'executable' ? plain | ((plain & 0o444) >> 2) : plain);
  } finally {
    closeSync(descriptor);
  }
}

function create(path: string, { kind, bytes }: Content): void {
  mkdirSync(dirname(path), { recursive: true });
  if (tryStat(path)?.isDirectory()) removeEmptyFolder(path);
  if (kind === 'link') symlinkSync(bytes, path);
  else writeFileSync(path, bytes, { flag: 'wx', mode: kind === 'executable' ? 0o777 : 0o666 });
}

/** All of it, or none. Returns the changes that the barrel must finish. */
export function writeChanges(changes: LocatedChange[]): LocatedChange[] {
  const locked = changes.filter(({ lock }) => lock !== 'none');
  const rewritten = locked.filter(canRewrite);
  const replaced = locked.filter((change) => !rewritten.includes(change));
  const created = replaced.filter(({ lock, content }) => lock === 'folder' && content);
  const undo: (() => void)[] = [];
  try {
    for (const { path, current } of replaced) if (current) accessSync(dirname(path), constants.W_OK);
    for (const { path, content, current } of rewritten) {
      undo.unshift(() => rewrite(path, current!));
      rewrite(path, content!);
    }
    // Deletions come before creations, since a file may become a folder.
    for (const { path, current } of replaced) {
      if (!current) continue;
      removeFile(path);
      undo.unshift(() => create(path, current));
    }
    for (const { path, content } of created) {
      // A link that this very change made could lead anywhere.
      if (created.some((other) => other.path !== path && isInside(path, other.path)))
        throw new UserError(`${path} lies inside another file of the same change`);
      create(path, content!);
      undo.unshift(() => removeFile(path));
    }
  } catch (error) {
    undo.forEach((step) => step());
    throw new UserError(`The change could not be written, and was undone: ${messageOf(error)}`);
  }
  const isLeft = (change: LocatedChange): boolean =>
    change.lock === 'file' && replaced.includes(change) && !!change.content;
  return changes.filter((change) => change.lock === 'none' || isLeft(change));
}

/** As git does after it deletes a file. A barrel cannot, since those folders are mounts. */
export function removeEmptyParents(path: string, stopAt: string[]): void {
  for (let folder = dirname(path); !stopAt.some((top) => isInside(top, folder)); folder = dirname(folder))
    if (tryStat(folder)?.isDirectory() === false || !removeEmptyFolder(folder)) return;
}
