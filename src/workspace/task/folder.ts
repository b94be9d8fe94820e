/**
 * Creates and deletes a task's folder. Both go through a rename, so a folder under a task's name is always complete, and
 * a folder with one of the two suffixes never holds work that anyone wants.
 */
import { readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, UserError } from '../../errors.ts';
import { removeTree } from '../../files/remove.ts';
import { statNoFollow } from '../../files/untrusted.ts';

const CREATING = '.creating';
const DELETING = '.deleting';

/** An engine recreates a missing mount source as an empty folder, so folders alone do not count as content. */
function holdsFiles(path: string): boolean {
  const stats = statNoFollow(path);
  if (!stats?.isDirectory()) return stats !== undefined;
  return readdirSync(path).some((name) => holdsFiles(join(path, name)));
}

/** `build` fills a draft folder, which becomes `folder` only if it succeeds. */
export async function createTaskFolder(folder: string, build: (draft: string) => Promise<void>): Promise<void> {
  if (holdsFiles(folder)) {
    throw new UserError(
      `${folder} has no task.json, and may hold a task's work. Save what you need from its clone, then delete it.`,
    );
  }
  const draft = folder + CREATING;
  // What a crash left behind.
  await Promise.all([folder, draft, folder + DELETING].map((path) => removeTree(path)));
  try {
    await build(draft);
    renameSync(draft, folder);
  } catch (error) {
    await removeTree(draft).catch((cleanup: unknown) => {
      throw new UserError(`${messageOf(error)} Also delete ${draft}, which Cooper could not: ${messageOf(cleanup)}`);
    });
    throw error;
  }
}

/** The caller has read the task's record, and has stopped its barrels. */
export async function deleteTaskFolder(folder: string): Promise<void> {
  const trash = folder + DELETING;
  await removeTree(trash);
  renameSync(folder, trash);
  await removeTree(trash).catch((error: unknown) => {
    throw new UserError(
      `The task is gone, but some of its files remain: ${messageOf(error)} Delete ${trash} yourself.`,
    );
  });
}
