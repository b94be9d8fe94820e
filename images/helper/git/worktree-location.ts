/** A worktree beside the workspace would exist only in the barrel, and its files would go when that stops. */
import { dirname, resolve } from 'node:path';
import { HOME } from '../../../src/protocol/barrel-paths.ts';
import { operandsOf } from './files/arguments.ts';
import { isInside, readMounts } from './files/protection.ts';
import { askGit, type Invocation } from './invocation.ts';

const TAKES_VALUE = ['-b', '-B', '--reason'];
/** Here the user asks for a scratch folder. */
const SCRATCH_FOLDERS = ['/', '/tmp', HOME];

/** Throws for `git worktree add ../NAME`, unless the host shares that folder. */
export function refuseUnsharedWorktree(invocation: Invocation): void {
  const { subcommand, args, cwd } = invocation;
  const [action, path] = operandsOf(args.filter((_, at) => !TAKES_VALUE.includes(args[at - 1] ?? '')));
  if (subcommand !== 'worktree' || action !== 'add' || path === undefined) return;
  const top = askGit(invocation, ['rev-parse', '--show-toplevel']);
  const target = resolve(cwd, path);
  if (!top || SCRATCH_FOLDERS.includes(dirname(top)) || !isInside(target, dirname(top))) return;
  const mounted = readMounts().filter((mount) => !SCRATCH_FOLDERS.includes(mount.target));
  if (mounted.some((mount) => mount.target === top) && !mounted.some((mount) => isInside(target, mount.target)))
    throw new Error(
      `${target} is outside the workspace, so the user would never see it. Nothing was changed. Add the worktree inside ${top}, or under /tmp for scratch work.`,
    );
}
