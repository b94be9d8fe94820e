/** Runs a git command with a config that it can write, and then lets the host take the harmless settings. */
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { CONFIG_ROUTES } from '../../../src/protocol/git-config.ts';
import { configWrite } from './config-writes.ts';
import { askHost, guardedRepository, HostConfig, Refusal } from './host-config.ts';
import { askGit, runGit, type Invocation } from './invocation.ts';

const warn = (error: unknown, more = ''): void => console.error(`cooper: ${more}${(error as Error).message}`);

/** git.sh calls this before any command, when the host's config or hooks, or the barrel's config, have changed. */
export async function refreshConfig(program: string): Promise<void> {
  await new HostConfig(program)
    .exchange('an edit of the git config')
    .catch((error: unknown) => warn(error, "This barrel's git config and hooks may be out of date. "));
}

function isGuarded(invocation: Invocation, gitFolders: string[]): boolean {
  const common = askGit(invocation, ['rev-parse', '--git-common-dir']);
  return common !== undefined && gitFolders.includes(realpathSync(resolve(invocation.cwd, common)));
}

/** Whether a submodule's git folder, at any depth below `parent`, is not one of `known`. */
function hasNewSubmodule(parent: string, known: string[]): boolean {
  if (!existsSync(parent)) return false;
  const folders = readdirSync(parent, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  return folders
    .map(({ name }) => join(parent, name))
    .some((folder) => (existsSync(join(folder, 'HEAD')) ? !known.includes(folder) : hasNewSubmodule(folder, known)));
}

/** Git puts them in `config.worktree`, which the host reads only with an extension that stays the barrel's own. */
async function shareSparseSettings(invocation: Invocation): Promise<void> {
  for (const key of ['core.sparseCheckout', 'core.sparseCheckoutCone', 'index.sparse']) {
    const value = askGit(invocation, ['config', '--get', key]);
    if (value === undefined) continue;
    const code = await runGit({ ...invocation, subcommand: 'config', args: ['--local', key, value] });
    if (code !== 0) throw new Error(`${key} could not be set for the host. Run the command again.`);
  }
}

export async function withOwnConfig(invocation: Invocation, run: () => Promise<number>): Promise<number> {
  const gitFolders = guardedRepository()?.gitFolders;
  const write = gitFolders ? configWrite(invocation) : 'no';
  if (!gitFolders || write === 'no' || !isGuarded(invocation, gitFolders)) return run();

  const command = ['git', invocation.subcommand, ...invocation.args].join(' ');
  const config = new HostConfig(invocation.program);
  try {
    if (!config.isWritable) await config.exchange(command, { writable: true });
  } catch (error) {
    if (write === 'will') throw error;
    warn(error);
  }
  const code = await run();
  if (invocation.subcommand === 'sparse-checkout' && code === 0) await shareSparseSettings(invocation);
  try {
    if (config.isEdited) await config.exchange(command);
  } catch (error) {
    if (error instanceof Refusal) throw error;
    warn(error, 'The settings reach the host with a later git command. ');
  }
  // A submodule that is checked out again has its old git folder, and a new pointer.
  const updates = invocation.subcommand === 'submodule' && invocation.args.includes('update');
  if (updates || gitFolders.some((folder) => hasNewSubmodule(join(folder, 'modules'), gitFolders)))
    await askHost(CONFIG_ROUTES.guard, {});
  return code;
}
