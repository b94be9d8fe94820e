/** Commands that delete a worktree's or a submodule's folder. Its pointers are mounts, which only the host can delete. */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { CONFIG_ROUTES, type RemoveRequest } from '../../../src/protocol/git-config.ts';
import { isInside, readMounts } from './files/protection.ts';
import { askHost, guardedRepository } from './host-config.ts';
import { askGit, runGit, type Invocation } from './invocation.ts';

const WORKTREE_POINTERS = ['commondir', 'gitdir', 'config.worktree'];

export async function withWorkTreeRemoval(invocation: Invocation, run: () => Promise<number>): Promise<number> {
  const { subcommand, args } = invocation;
  const [action, ...operands] = args.filter((word) => !word.startsWith('-'));
  const isRemoval = ['worktree remove', 'submodule deinit'].includes(`${subcommand} ${action}`) || subcommand === 'rm';
  if (!isRemoval || !guardedRepository() || args.some((word) => /^(-h|--help)$/.test(word))) return run();
  if (subcommand === 'worktree') return (await removeWorktree(invocation, operands)) ? 0 : run();

  if (args.some((word) => /^(--cached|--dry-run|-[a-z]*n[a-z]*)$/.test(word))) return run();
  const paths = subcommand === 'rm' ? [action ?? [], operands].flat() : args.includes('--all') ? [':/'] : operands;
  const listed = paths.length > 0 ? askGit(invocation, ['ls-files', '--stage', '-z', '--', ...paths]) : undefined;
  const folders = (listed ?? '')
    .split('\0')
    .filter((entry) => entry.startsWith('160000 '))
    .map((entry) => resolve(invocation.cwd, entry.slice(entry.indexOf('\t') + 1)))
    .filter((folder) => mountedIn(folder).length > 0);
  if (folders.length === 0) return run();
  // The check that git itself makes for unsaved work.
  const check = subcommand === 'rm' ? args : [...(isForced(args) ? ['-f'] : []), '--', ...folders];
  const code = await runGit({ ...invocation, subcommand: 'rm', args: ['-qn', ...check] });
  if (code !== 0) return code;
  await removeFolders(folders);
  for (const folder of folders) mkdirSync(folder, { recursive: true });
  return run();
}

const isForced = (args: string[]): boolean => args.some((word) => /^(--force|-[a-z]*f[a-z]*)$/.test(word));

const mountedIn = (folder: string): string[] =>
  readMounts().flatMap(({ target, readOnly }) => (readOnly && isInside(target, folder) ? target : []));

/** Returns false if git can do it alone, or will refuse to. */
async function removeWorktree(invocation: Invocation, [name, ...more]: string[]): Promise<boolean> {
  if (name === undefined || more.length > 0) return false;
  const worktrees = guardedRepository()!
    .gitFolders.filter((folder) => basename(dirname(folder)) === 'worktrees' && existsSync(join(folder, 'gitdir')))
    .map((folder) => ({ folder, top: dirname(resolve(folder, readFileSync(join(folder, 'gitdir'), 'utf8').trim())) }));
  const named = worktrees.filter(({ top }) => top.endsWith(`/${name}`));
  const found = named.length === 1 ? named[0] : worktrees.find(({ top }) => top === resolve(invocation.cwd, name));
  if (!found || mountedIn(found.folder).length === 0) return false;
  const forces = invocation.args.join(' ').match(/--force|(?<=(^| )-f*)f/g)?.length ?? 0;
  if (forces < 2 && existsSync(join(found.folder, 'locked'))) return false;
  if (forces === 0 && existsSync(found.top)) {
    const status = askGit({ ...invocation, cwd: found.top }, ['status', '--porcelain', '--ignore-submodules=none']);
    if (status !== '' || existsSync(join(found.folder, 'modules'))) return false;
  }
  await removeFolders([found.top, found.folder]);
  return true;
}

async function removeFolders(folders: string[]): Promise<void> {
  const pointers = [...new Set(folders.flatMap(mountedIn))];
  const other = pointers.find((path) => !['.git', ...WORKTREE_POINTERS].includes(basename(path)));
  if (other) throw new Error(`${other} is read-only or hidden in this barrel. Ask the user to run the command.`);
  await askHost(CONFIG_ROUTES.remove, { pointers, dryRun: true } satisfies RemoveRequest);
  const empty = (folder: string): void => {
    for (const path of readdirSync(folder).map((name) => join(folder, name))) {
      if (!pointers.some((pointer) => isInside(pointer, path))) rmSync(path, { recursive: true });
      else if (!pointers.includes(path)) empty(path);
    }
  };
  folders.filter((folder) => existsSync(folder)).forEach(empty);
  await askHost(CONFIG_ROUTES.remove, { pointers, dryRun: false } satisfies RemoveRequest);
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
}
