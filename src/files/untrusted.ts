/** File operations in folders that a barrel can write. None of them follows a link. */
import { lstatSync, mkdirSync, writeFileSync, type Stats } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { codeOf, UserError } from '../errors.ts';

export function isInside(path: string, folder: string): boolean {
  const below = relative(folder, path);
  return below !== '..' && !below.startsWith(`..${sep}`);
}

export function statNoFollow(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (codeOf(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

/** Makes `path` under the trusted folder `root`, as a folder or an empty file, unless it is there already. */
export function ensureBelow(root: string, path: string, kind: 'folder' | 'file' = 'folder'): string {
  const parts = path.split('/').filter(Boolean);
  return parts.reduce((parent, part, index) => {
    const current = join(parent, part);
    const wantsFile = kind === 'file' && index === parts.length - 1;
    const found = statNoFollow(current);
    if (found && !(wantsFile ? found.isFile() : found.isDirectory())) {
      const what = found.isSymbolicLink() ? 'a link' : `not a ${wantsFile ? 'file' : 'folder'}`;
      throw new UserError(`${current} is ${what}, and a barrel may have made it. Remove it and try again.`);
    }
    if (!found && wantsFile) writeFileSync(current, '', { flag: 'wx' });
    else if (!found) mkdirSync(current);
    return current;
  }, root);
}
