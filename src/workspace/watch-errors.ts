/** The reasons why a workspace can no longer be guarded, in the user's words. */
import { codeOf, messageOf, UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { tryStat } from './links.ts';

const TOO_MANY_FILES =
  'too many files or watchers are open. Close other programs, or raise `ulimit -n` and the sysctl ' +
  'fs.inotify.max_user_instances.';

const CAUSES: Record<string, string> = {
  // From inotify this does not mean a full disk, and a guard writes nothing.
  ENOSPC:
    'this machine has no file watches left. Close an editor or another program that watches files, or raise the ' +
    'sysctl fs.inotify.max_user_watches.',
  EMFILE: TOO_MANY_FILES,
  ENFILE: TOO_MANY_FILES,
  EACCES: 'you cannot read it. Check its owner and permissions.',
};

export function cannotWatch(folder: string, error: unknown): UserError {
  if (error instanceof UserError) return error;
  const cause = CAUSES[codeOf(error) ?? ''] ?? `${messageOf(error)}. Check that folder, and start the barrel again.`;
  return new UserError(printable(`Cooper cannot watch ${folder}: ${cause}`));
}

/**
 * Throws unless `folder` still has the inode number `inode`. A barrel keeps the folder that it was given wherever that is
 * moved, out of Cooper's sight. Its mount also keeps the number from being reused.
 */
export function checkNotMoved(folder: string, inode: number | undefined): void {
  if (inode !== undefined && tryStat(folder)?.ino === inode) return;
  throw new UserError(
    printable(`${folder} was moved, replaced or deleted, so Cooper cannot guard it. Start the barrel again there.`),
  );
}
