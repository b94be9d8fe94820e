/** Finds a folder's repository without git, which would trust whatever a barrel had planted. */
import { dirname, join, resolve } from 'node:path';
import { UserError } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import { corePath } from './git-config.ts';
import { tryStat, readGitFile, resolveLinks } from './links.ts';

export interface Repository {
  /** The top of the work tree. */
  root: string;
  /** Holds this work tree's HEAD and index. */
  gitFolder: string;
  /** Holds objects, refs, config and hooks. It differs from `gitFolder` in a linked worktree. */
  common: string;
}

export function linkRefusal(link: string): UserError {
  const remedy = link.endsWith('/hooks')
    ? 'Remove it, and name the folder with `git config core.hooksPath FOLDER` if the hooks are yours.'
    : 'If it is yours, put the real file or folder in its place; if not, remove it.';
  return new UserError(
    `${printable(link)} is a link, through which a barrel could choose what git runs on this machine. ${remedy}`,
  );
}

/** The nearest folder, this one or above, that has a `.git`. */
export function findRoot(folder: string): string | undefined {
  if (tryStat(join(folder, '.git'))) return folder;
  return folder === '/' ? undefined : findRoot(dirname(folder));
}

/** The repository whose `.git` is in `root`, or the reason why that `.git` cannot be trusted. */
export function openRepository(root: string): Repository | string {
  const dotGit = join(root, '.git');
  const found = tryStat(dotGit);
  if (found?.isSymbolicLink()) throw linkRefusal(dotGit);
  if (found?.isDirectory()) return { root, gitFolder: dotGit, common: dotGit };

  const named = /^gitdir: ([^\0]+)$/.exec(readGitFile(dotGit) ?? '')?.[1];
  if (!named) return `${dotGit} is neither a git folder nor a pointer to one. Remove it.`;
  const { real: gitFolder, links } = resolveLinks(root, named);
  const planted = links.find((link) => isInside(link, root));
  if (planted) throw linkRefusal(planted);
  if (links.length > 0)
    return `${dotGit} names its git folder through a link. If it is yours, write ${gitFolder} there.`;
  if (!tryStat(gitFolder)?.isDirectory())
    return `${dotGit} names ${gitFolder}, which is gone. Run \`git worktree repair\`.`;
  if (isInside(gitFolder, root)) return { root, gitFolder, common: gitFolder };

  // The git folder must point back here. It lies outside this folder, so no barrel of this folder could have forged that.
  const pointsAt = (pointer: string | undefined, path: string): boolean =>
    pointer !== undefined && resolve(gitFolder, pointer) === path;
  const read = (name: string): string | undefined => readGitFile(join(gitFolder, name));
  const common = dirname(dirname(gitFolder));
  if (pointsAt(read('gitdir'), dotGit) && pointsAt(read('commondir'), common) && tryStat(join(common, 'objects'))) {
    return { root, gitFolder, common };
  }
  const workTree = corePath(`${read('config') ?? ''}\n${read('config.worktree') ?? ''}`, 'worktree');
  if (pointsAt(workTree, root)) return { root, gitFolder, common: gitFolder };
  return (
    `${dotGit} names ${gitFolder}, which does not point back here. If it is yours, run \`git worktree repair\` ` +
    'for a worktree, or else set core.worktree; if not, remove it.'
  );
}
