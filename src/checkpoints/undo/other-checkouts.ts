/** A repository's other worktrees share its git folder, and their work goes on. Undo leaves what is theirs. */
import { readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { readGitFile, tryStat } from '../../workspace/links.ts';
import type { Scope } from '../scope.ts';
import { isAtOrBelow, toText, type RawPath } from '../raw-path.ts';

/** What the main checkout keeps for itself in the git folder. */
const MAIN_CHECKOUTS =
  /^([A-Z_]+|index|sharedindex\..*|logs\/HEAD|(rebase-\w+|sequencer|modules|refs\/bisect)(\/.*)?)$/s;

export interface OtherCheckouts {
  /** Its HEAD, its index, or the branch that it is on. */
  owns(path: RawPath): boolean;
  /** The folder of objects that they may be using. */
  objects: string;
}

/** Undefined if the workspace has the repository to itself. */
export function otherCheckouts({ repository, folder }: Scope): OtherCheckouts | undefined {
  if (!repository) return undefined;
  const { common, gitFolder } = repository;
  const parent = join(common, 'worktrees');
  const isOutside = (worktree: string): boolean => {
    const pointer = readGitFile(join(worktree, 'gitdir'));
    return worktree !== gitFolder && !!pointer && !isAtOrBelow(pointer, folder) && !!tryStat(pointer)?.isFile();
  };
  const names = tryStat(parent)?.isDirectory() ? readdirSync(parent) : [];
  const linked = names.map((name) => join(parent, name)).filter(isOutside);
  const hasMain = gitFolder !== common;
  if (linked.length === 0 && !hasMain) return undefined;
  const branchOf = (one: string): string[] => /^ref: (.+)$/.exec(readGitFile(join(one, 'HEAD')) ?? '')?.slice(1) ?? [];
  const branches = [...linked, ...(hasMain ? [common] : [])].flatMap(branchOf);
  return {
    objects: join(common, 'objects'),
    owns(raw) {
      const path = toText(raw);
      if (!isAtOrBelow(path, common)) return false;
      const inner = relative(common, path);
      if (branches.includes(inner.replace(/^logs\//, '')) || (hasMain && MAIN_CHECKOUTS.test(inner))) return true;
      return linked.some((worktree) => isAtOrBelow(path, worktree));
    },
  };
}
