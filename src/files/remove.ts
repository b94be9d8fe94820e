/** Every deletion of a file or folder goes through here. The caller must have shown that the path is Cooper's. */
import { rmdirSync, rmSync } from 'node:fs';
import { chmod, lstat, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../errors.ts';

/** Removes a file, socket or link if it exists. A folder is an error. */
export function removeFile(path: string | Buffer): void {
  rmSync(path, { force: true });
}

/** Returns whether the folder is gone. One that holds anything, or is in use as a mount point, stays. */
export function removeEmptyFolder(path: string | Buffer): boolean {
  try {
    rmdirSync(path);
  } catch (error) {
    if (['ENOTEMPTY', 'EEXIST', 'EBUSY'].includes(codeOf(error) ?? '')) return false;
    if (codeOf(error) !== 'ENOENT') throw error;
  }
  return true;
}

/** For small folders that no barrel can write. It follows no link. */
export function removeTreeSync(path: string): void {
  rmSync(path, { recursive: true, force: true });
}

/** Follows no link, and also removes read-only folders, such as Go's module cache. Stop the barrel first. */
export async function removeTree(path: string): Promise<void> {
  try {
    await rm(path, { recursive: true, force: true });
  } catch (error) {
    if (!['EACCES', 'EPERM', 'ENOTEMPTY'].includes(codeOf(error) ?? '')) throw error;
    await makeFoldersWritable(path);
    await rm(path, { recursive: true, force: true });
  }
}

async function makeFoldersWritable(path: string): Promise<void> {
  let children: string[];
  try {
    if (!(await lstat(path)).isDirectory()) return;
    await chmod(path, 0o700);
    children = (await readdir(path, { withFileTypes: true })).flatMap((one) => (one.isDirectory() ? one.name : []));
  } catch (error) {
    // The first removal may still be deleting here. If the folder is another user's, the second one reports that.
    if (['ENOENT', 'EPERM'].includes(codeOf(error) ?? '')) return;
    throw error;
  }
  for (const name of children) await makeFoldersWritable(join(path, name));
}
