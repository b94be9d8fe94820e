/** Deletes the read-only files that tie a submodule or a worktree to its git folder, once a barrel has emptied it. */
import { basename, dirname } from 'node:path';
import { canonical } from '../../config/installation.ts';
import { UserError } from '../../errors.ts';
import { removeEmptyFolder, removeFile } from '../../files/remove.ts';
import { isInside } from '../../files/untrusted.ts';
import type { RemoveRequest } from '../../protocol/git-config.ts';
import { tryStat } from '../../workspace/links.ts';
import type { Guard } from '../fleet/guard.ts';

const WORKTREE_POINTERS = ['commondir', 'gitdir', 'config.worktree'];

/** Each is a mount below mounts, so the barrel cannot have changed the way to it. */
export function removePointers(guard: Pick<Guard, 'view' | 'isMounted'>, { pointers, dryRun }: RemoveRequest): void {
  const { plan, folder: workspace = '' } = guard.view ?? {};
  const isPointer = (path: string): boolean => {
    const folder = dirname(path);
    if (!plan?.repository || !plan.guarded.includes(path) || !guard.isMounted(path)) return false;
    if (!tryStat(path)?.isFile() || canonical(path) !== path) return false;
    if (basename(path) === '.git') return folder !== workspace && isInside(folder, workspace);
    const isWorktree = basename(dirname(folder)) === 'worktrees' && plan.gitFolders.includes(folder);
    return isWorktree && folder !== plan.repository.gitFolder && WORKTREE_POINTERS.includes(basename(path));
  };
  const other = pointers.find((path) => !isPointer(path));
  if (other) throw new UserError(`${other} cannot be deleted from this barrel. Ask the user to run the command.`);
  if (dryRun) return;
  pointers.forEach(removeFile);
  // Deepest first. A folder that lies between a submodule and one inside it is a mount too.
  const isBetween = (folder: string): boolean => pointers.some((path) => isInside(folder, dirname(path)));
  const folders = plan!.mounts.filter(({ writable, target }) => writable && isBetween(target));
  for (const { target } of folders.reverse()) removeEmptyFolder(target);
}
