/** Tells the submodules and worktrees that git has just made, and that run nothing, from those that need an alert. */
import { readdirSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative } from 'node:path';
import { isInside } from '../files/untrusted.ts';
import { readValues } from './git-config.ts';
import { readGitFile, resolveLinks, tryStat } from './links.ts';
import { staysOutOf } from './local-remote.ts';
import type { WorkspacePlan } from './plan.ts';
import type { Finding } from './scan.ts';
import { isHarmless } from './shared-settings.ts';

/** What cannot be read is not harmless. A finding that passes is still watched, and is checked again when it changes. */
export async function isHarmlessGitPath(plan: WorkspacePlan, { kind, path }: Finding): Promise<boolean> {
  if (!plan.repository) return false;
  try {
    if (basename(path) === 'config.worktree' && plan.gitFolders.includes(dirname(path)))
      return await isHarmlessConfig(plan, path);
    if (kind !== 'repository') return false;
    if (tryStat(path)?.isDirectory()) return await isHarmlessFolder(plan, path);
    const named = /^gitdir: ([^\0\n]+)$/.exec(readGitFile(path) ?? '')?.[1];
    const target = named === undefined ? undefined : plainPath(dirname(path), named);
    if (!target || (isWorktree(target) && plan.hooksInWorkTree)) return false;
    return await isHarmlessFolder(plan, target);
  } catch {
    // It gets the usual alert.
    return false;
  }
}

/** Undefined if a link, now or later, could send it elsewhere unnoticed. */
function plainPath(base: string, path: string): string | undefined {
  const { real, links } = resolveLinks(base, path);
  const climbsLater = /(^|\/)\.\.(\/|$)/.test(path.replace(/^(\.\.(\/|$))+/, ''));
  return links.length > 0 || climbsLater ? undefined : real;
}

const isWorktree = (folder: string): boolean => basename(dirname(folder)) === 'worktrees';

async function isHarmlessFolder(plan: WorkspacePlan, folder: string): Promise<boolean> {
  const below = relative(plan.repository!.common, folder);
  // The scan skips folders with these names, and would miss a later change.
  if (!/^(modules|worktrees)\//.test(below) || /(^|\/)(objects|lfs|annex)(\/|$)/i.test(below)) return false;
  if (!(await isHarmlessConfig(plan, join(folder, 'config.worktree')))) return false;
  const commondir = join(folder, 'commondir');
  if (tryStat(commondir)) {
    // Git creates the file before it fills it.
    const isUsual = ['../..', ''].includes(readGitFile(commondir) ?? 'unreadable');
    const owner = dirname(dirname(folder));
    return isUsual && isWorktree(folder) && (plan.gitFolders.includes(owner) || (await isHarmlessFolder(plan, owner)));
  }
  const hooks = tryStat(join(folder, 'hooks'));
  if (hooks && !(hooks.isDirectory() && readdirSync(join(folder, 'hooks')).every((name) => name.endsWith('.sample'))))
    return false;
  return isHarmlessConfig(plan, join(folder, 'config'));
}

async function isHarmlessConfig(plan: WorkspacePlan, file: string): Promise<boolean> {
  if (!tryStat(file)) return true;
  const text = readGitFile(file);
  if (text === undefined) return false;
  const values = await readValues(text);
  const { root } = plan.repository!;
  const isWorkTree = (value: string): boolean => {
    const folder = plainPath(dirname(file), value);
    return !!folder && folder !== root && isInside(folder, root) && !/(^|\/)\.git(\/|$)/i.test(relative(root, folder));
  };
  // The repository at a path inside the workspace is watched like any other. One in a barrel's home is not.
  const isSafePath = (path: string): boolean => isAbsolute(path) && staysOutOf([plan.configFolder], '/', path);
  const context = { isSafePath, isRemote: (name: string) => values.has(`remote.${name}.url`) };
  return [...values].every(([key, each]) =>
    key === 'core.worktree' ? each.every(isWorkTree) : isHarmless(key, each, context),
  );
}
