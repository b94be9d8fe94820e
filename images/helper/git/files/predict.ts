/** Tells whether a command may change a protected path. A wrong yes costs only time, so any doubt is a yes. */
import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import type { Invocation } from '../invocation.ts';
import { appliedStash, operandsOf } from './arguments.ts';
import { Prediction, readText } from './prediction.ts';
import type { Protection } from './protection.ts';
import { splitNames, tryGit, type Repository } from './repository.ts';
import { cannotRemove } from './submodules.ts';

const checksOut = (it: Prediction): boolean =>
  it.isEdited() ||
  it.differFromHead(it.named()) ||
  it.has('', 'orphan') ||
  it.args.some((word) => word.includes('...'));

function merges(it: Prediction): boolean {
  // FETCH_HEAD may list several commits to merge, and the name gives only the first.
  const fetched = it.args.includes('FETCH_HEAD') ? readText(join(it.repository.gitFolder, 'FETCH_HEAD')) : '';
  const heads = it.named(...it.upstream, ...(fetched.match(/^[0-9a-f]+(?=\t\t)/gm) ?? []));
  return it.isEdited() || it.differFromHead([...heads, ...it.recorded('MERGE_AUTOSTASH')]);
}

function replays(it: Prediction): boolean {
  if (it.isEdited() || it.has('', 'stdin', 'all', 'branches', 'tags', 'remotes', 'glob')) return true;
  const ranges = operandsOf(it.args).filter((word) => /\.\.|^\^|\^[!@-]/.test(word));
  if (ranges.length > 0 || it.args.some((word) => /^-(\d|-max-count)/.test(word)))
    return ranges.length === 0 || it.changedBy([...ranges, ...it.named()]);
  return (
    it.changedBy([...it.named(), ...it.recorded('sequencer/todo')]) || it.differFromHead(it.recorded('sequencer/head'))
  );
}

function rebases(it: Prediction): boolean {
  if (it.isEdited() || it.has('', 'root') || existsSync(join(it.repository.gitFolder, 'rebase-apply'))) return true;
  if (!existsSync(join(it.repository.gitFolder, 'rebase-merge'))) return it.changedOnWayTo(it.named(...it.upstream));
  const toCome = it.recorded('rebase-merge/git-rebase-todo', 'rebase-merge/autostash');
  return it.changedBy(toCome) || it.differFromHead(it.recorded('rebase-merge/orig-head', 'rebase-merge/onto'));
}

function stashes(it: Prediction): boolean {
  const [action = ''] = it.args;
  if (['list', 'show', 'drop', 'clear', 'store', 'create'].includes(action)) return false;
  if (it.isEdited()) return true;
  const stash = appliedStash(it.args);
  if (!stash) return it.has('ua', 'include-untracked', 'all') && it.hasUntracked(it.has('a', 'all'));
  if (action === 'branch' && it.differFromHead(it.resolve([`${stash}^`]))) return true;
  return it.changedBy(it.resolve([stash, `${stash}^3`]));
}

function appliesMail(it: Prediction): boolean {
  const state = join(it.repository.gitFolder, 'rebase-apply');
  if (!existsSync(state)) return it.inPatches(it.patches);
  const waiting = readdirSync(state).flatMap((name) => (/^\d+$/.test(name) ? join(state, name) : []));
  return it.isEdited() || it.inPatches(waiting) || it.differFromHead(it.resolve(['ORIG_HEAD']));
}

function bisects(it: Prediction): boolean {
  if (['log', 'terms', 'view', 'visualize', 'help'].includes(it.args[0] ?? 'help')) return false;
  const start = readText(join(it.repository.gitFolder, 'BISECT_START')).trim();
  return (
    it.args[0] === 'replay' || it.changedOnWayTo([...it.named(...(start ? [start] : [])), ...it.refs(['refs/bisect'])])
  );
}

function endsOfMove(cwd: string, sources: string[], destination: string): string[] {
  const target = resolve(cwd, destination);
  const isFolder = existsSync(target) && statSync(target).isDirectory();
  return sources.flatMap((source) => [resolve(cwd, source), isFolder ? join(target, basename(source)) : target]);
}

/** For `rm` and `mv`. */
function movesOrRemoves(it: Prediction): boolean {
  const { invocation, repository, protection } = it;
  if (it.has('n', 'dry-run', 'cached')) return false;
  if (it.has('', 'pathspec-from-file')) return true;
  const operands = operandsOf(it.args);
  const destination = invocation.subcommand === 'mv' ? operands.pop() : undefined;
  if (operands.length === 0) return false;
  const listed = splitNames(tryGit(invocation, ['ls-files', '-z', '--full-name', '--', ...operands]) ?? '');
  const paths = listed.map((name) => join(repository.top, name));
  const moved = destination === undefined ? [] : endsOfMove(invocation.cwd, operands, destination);
  if (![...paths, ...moved].some((path) => protection.touches(path)) && !protection.spansMounts(moved)) return false;
  const submodule = paths.find((path) => existsSync(join(path, '.git')));
  if (submodule) throw cannotRemove(submodule);
  return true;
}

const RULES: Record<string, (it: Prediction) => boolean> = {
  switch: checksOut,
  checkout: checksOut,
  restore: (it) => (!it.args.includes('--staged') || it.has('W', 'worktree')) && checksOut(it),
  reset: (it) => it.has('', 'hard', 'merge', 'keep') && checksOut(it),
  merge: merges,
  // Otherwise it leaves the work tree to `merge` or `rebase`.
  pull: (it) => it.resolve(['HEAD']).length === 0,
  rebase: rebases,
  'cherry-pick': replays,
  revert: replays,
  am: appliesMail,
  apply: (it) => !it.args.some((word) => ['--cached', '--check'].includes(word)) && it.inPatches(it.patches),
  stash: stashes,
  clean: (it) => !it.args.some((word) => /^(-[a-df-zX]*n|--dry-run)/.test(word)) && it.hasUntracked(it.has('xX')),
  rm: movesOrRemoves,
  mv: movesOrRemoves,
  bisect: bisects,
  'sparse-checkout': (it) => !['list', 'check-rules'].includes(it.args[0] ?? 'list'),
  'read-tree': (it) => it.has('u'),
  'checkout-index': (it) => !it.has('', 'prefix', 'temp') && it.isEdited(),
};

export const writesWorkTree = (subcommand: string): boolean => Object.hasOwn(RULES, subcommand);

/** `repository.index` must take hidden files as unchanged. `stdinFile` holds the command's input, if that is a patch. */
export function mayChangeProtected(
  invocation: Invocation,
  repository: Repository,
  protection: Protection,
  stdinFile?: string,
): boolean {
  if (protection.roots.length === 0 && !protection.isReadOnly(repository.top)) return false;
  return RULES[invocation.subcommand]?.(new Prediction(invocation, repository, protection, stdinFile)) ?? false;
}
