/** A submodule is never mirrored. One that the host knows cannot be moved, since it is a mount. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Invocation } from '../invocation.ts';
import { tryGit, type Repository } from './repository.ts';

const RECURSING = ['switch', 'checkout', 'restore', 'reset', 'read-tree'];

export function recursesIntoSubmodules(invocation: Invocation, { top }: Repository): boolean {
  const { subcommand, args } = invocation;
  if (!RECURSING.includes(subcommand) || args.includes('--no-recurse-submodules')) return false;
  if (!existsSync(join(top, '.gitmodules'))) return false;
  return (
    args.includes('--recurse-submodules') || tryGit(invocation, ['config', '--bool', 'submodule.recurse']) === 'true\n'
  );
}

/** For a command whose submodules are updated afterwards, so that it must not list them as changed either. */
export const withoutSubmodules = (invocation: Invocation): Invocation => ({
  ...invocation,
  options: [...invocation.options, '-c', 'diff.ignoreSubmodules=all'],
  args: invocation.args.filter((word) => word !== '--recurse-submodules'),
});

export const cannotRemove = (submodule: string): Error =>
  new Error(
    `${submodule} is a submodule, which this command cannot move or delete in a barrel. Nothing was changed. Ask the user to run the command.`,
  );
