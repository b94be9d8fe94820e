/**
 * Files from which the host takes commands. A checkpoint holds whatever a barrel made, so it notes which of these were
 * the user's, and undo puts no other back unasked.
 */
import { createHash } from 'node:crypto';
import { basename, dirname, isAbsolute, resolve } from 'node:path';
import { isHostRun } from '../protocol/host-run.ts';
import { readValues } from '../workspace/git-config.ts';
import { staysOutOf } from '../workspace/local-remote.ts';
import { isHarmless } from '../workspace/shared-settings.ts';
import type { Change } from './diff.ts';
import type { Scope } from './scope.ts';
import { isAtOrBelow, toText } from './raw-path.ts';
import type { StoreRecord } from './record.ts';
import { isBlob, isFile, isLink } from './tree.ts';

const IN_GIT_FOLDER = /^(config(\.worktree)?|commondir|objects\/info\/alternates|(hooks|remotes|branches)(\/.*)?)$/is;

/** Whether it makes, or changes, a guarded file. The host runs nothing in a task's clone. */
export function isGuarded({ folder, isTask }: Scope, { path, to, git }: Change): boolean {
  if (isTask || !isBlob(to)) return false;
  if (git && (isLink(to) || IN_GIT_FOLDER.test(git.path))) return true;
  if (basename(path).toLowerCase() === '.git') return true;
  const text = toText(path);
  return isAtOrBelow(text, folder) && isHostRun(text.slice(folder.length + 1));
}

export const isSampleHook = ({ git, to }: Change): boolean =>
  isFile(to) && /^hooks\/[^/]+\.sample$/.test(git?.path ?? '');

export const contentKey = (path: string, id: string): string =>
  createHash('sha256').update(`${path}\0${id}`).digest('base64').slice(0, 22);

/** For a file that is new since the last checkpoint: whether no barrel ran when it changed. */
export function changedWithNoBarrel(
  { barrels, seenAt }: Pick<StoreRecord, 'barrels' | 'seenAt'>,
  runningSince: number | undefined,
  changedAt: number,
): boolean {
  const periods = [barrels, runningSince === undefined ? undefined : { from: runningSince, to: undefined }];
  // One that is older than the last checkpoint came with a folder that was renamed, at a time that is unknown.
  const wasMoved = changedAt < seenAt - 50;
  return periods.every((one) => !one || (!wasMoved && (changedAt < one.from || changedAt > (one.to ?? Infinity))));
}

/** Whether this is what `git init`, `clone`, `submodule add` or `worktree add` writes, which runs nothing. */
export async function runsNothing(scope: Scope, configFolder: string, change: Change, bytes: Buffer): Promise<boolean> {
  if (!isFile(change.to)) return false;
  const [path, text] = [toText(change.path), bytes.toString().trimEnd()];
  const isOwn = (target: string): boolean => scope.roots.some((root) => isAtOrBelow(target, root));
  if (basename(path) === '.git') {
    const target = resolve(dirname(path), /^gitdir: ([^\0\n]+)$/.exec(text)?.[1] ?? '/');
    return isOwn(target) && /\/\.git\/(modules|worktrees)\//.test(target);
  }
  if (change.git?.path === 'commondir') return text === '../..' && basename(dirname(dirname(path))) === 'worktrees';
  if (change.git?.path !== 'config' && change.git?.path !== 'config.worktree') return false;
  try {
    const values = await readValues(bytes);
    const context = {
      isSafePath: (remote: string) => isAbsolute(remote) && staysOutOf([configFolder], '/', remote),
      isRemote: (name: string) => values.has(`remote.${name}.url`),
    };
    return [...values].every(([key, each]) =>
      key === 'core.worktree'
        ? each.every((value) => isOwn(resolve(dirname(path), value)))
        : /^user\.(name|email)$/.test(key) || isHarmless(key, each, context),
    );
  } catch {
    // What git cannot parse is not known to be harmless.
    return false;
  }
}
