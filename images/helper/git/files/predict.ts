/** Tells whether a command may change a protected path. A wrong yes costs only time, so any doubt is a yes. */
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join, relative, resolve } from 'node:path';
import type { Invocation } from '../invocation.ts';
import { hasOption, operandsOf, revisionsIn } from './arguments.ts';
import { allowing } from './disk.ts';
import type { Protection } from './protection.ts';
import { askGit, atTop, splitNames, tryGit, type Repository } from './repository.ts';

/** One command, and questions about the protected paths of its repository. */
class Forecast {
  readonly args: string[];
  readonly #top: Invocation;
  readonly #paths: string[];

  constructor(
    readonly invocation: Invocation,
    readonly repository: Repository,
    readonly protection: Protection,
    readonly stdinFile?: string,
  ) {
    this.args = invocation.args;
    this.#top = atTop(invocation, repository);
    this.#paths = protection.isReadOnly(repository.top) ? [] : protection.roots;
  }

  has(letters: string, ...names: string[]): boolean {
    return hasOption(this.args, letters, ...names);
  }

  /** Whether the index or the work tree differs from HEAD. */
  isEdited(): boolean {
    const status = ['status', '--porcelain', '-z', '--no-renames', '--untracked-files=no', '--ignore-submodules'];
    const output = tryGit(this.#top, [...status, '--', ...this.#paths]);
    return output === undefined || this.#anyCovered(splitNames(output).map((line) => line.slice(3)));
  }

  hasUntracked(ignoredToo: boolean): boolean {
    if (ignoredToo && this.protection.hidden.length > 0) return true;
    return this.#lists(['ls-files', '-z', '--others', ...(ignoredToo ? [] : ['--exclude-standard'])]);
  }

  /** The ids of those names that are commits or trees. A branch that only a remote has counts. */
  resolve(names: string[]): string[] {
    if (names.length === 0) return [];
    const input = names.map((name) => `${name}\n`).join('');
    const lines = tryGit(this.invocation, ['cat-file', '--batch-check'], { input }) ?? '';
    const found = [...lines.matchAll(/^([0-9a-f]+) (?:commit|tag|tree) /gm)].map(([, id]) => id!);
    // One name that git cannot read at all, such as a missing upstream, ends the batch.
    if (!lines && names.length > 1) return names.flatMap((name) => this.resolve([name]));
    return [...new Set([...found, ...this.refs(names.map((name) => `refs/remotes/*/${name}`))])];
  }

  refs(patterns: string[]): string[] {
    return askGit(this.#top, ['for-each-ref', '--format=%(objectname)', ...patterns])
      .split('\n')
      .filter(Boolean);
  }

  named(...implied: string[]): string[] {
    return this.resolve([...revisionsIn(this.args), ...implied]);
  }

  differFromHead(ids: string[]): boolean {
    return ids.some((id) => this.#lists(['diff-tree', '-r', '-z', '--name-only', 'HEAD', id]));
  }

  /** Whether one of these commits, or of those in these ranges, makes a protected change. */
  changedBy(revisions: string[]): boolean {
    if (revisions.length === 0) return false;
    const commits = tryGit(this.#top, ['rev-list', '--no-walk', ...revisions, '--']);
    if (commits === undefined) return true;
    const diff = ['diff-tree', '--stdin', '-r', '-m', '--root', '-z', '--name-only', '--no-commit-id'];
    return this.#lists(diff, commits);
  }

  /** Whether anything on the way from HEAD to one of these makes one. */
  changedOnWayTo(ids: string[]): boolean {
    return ids.some((id) => this.changedBy([`HEAD...${id}`]));
  }

  /** The commits that these files of the git folder mention. */
  recorded(...files: string[]): string[] {
    const text = files.map((file) => readText(join(this.repository.gitFolder, file))).join('\n');
    return this.resolve(text.replace(/^#.*/gm, '').match(/\b[0-9a-f]{4,64}\b/g) ?? []);
  }

  /** Whether a patch, or a mail that holds one, may name a protected path. */
  inPatches(files: string[]): boolean {
    const { top } = this.repository;
    if (this.#paths.length === 0 || this.has('', 'directory')) return true;
    const names = this.#paths.map((path) => basename(relative(top, path)));
    return files.some((file) => {
      // A pipe can be read only once, and a folder of mail is not searched.
      if (statSync(file, { throwIfNoEntry: false })?.isFile() === false) return true;
      const text = readText(file);
      const headers = (text.match(/^\s*(diff |--- |\+\+\+ |rename |copy ).*/gm) ?? []).join('\n');
      const isEncoded = /^content-transfer-encoding: *(base64|quoted)/im.test(text) || headers.includes('"');
      return isEncoded || names.some((name) => headers.includes(name));
    });
  }

  get patches(): string[] {
    const files = operandsOf(this.args).map((word) => resolve(this.invocation.cwd, word));
    return [...files, ...(this.stdinFile ? [this.stdinFile] : [])];
  }

  #lists(command: string[], input?: string): boolean {
    const output = tryGit(this.#top, [...command, '--', ...this.#paths], { input });
    return output === undefined || this.#anyCovered(splitNames(output));
  }

  #anyCovered(names: string[]): boolean {
    return names.some((name) => this.protection.covers(resolve(this.repository.top, name)));
  }
}

const readText = (path: string): string =>
  allowing(['ENOENT', 'ENOTDIR', 'EACCES', 'ENAMETOOLONG'], () => readFileSync(path, 'utf8')) ?? '';

const checksOut = (it: Forecast): boolean =>
  it.isEdited() ||
  it.differFromHead(it.named()) ||
  it.has('', 'orphan') ||
  it.args.some((word) => word.includes('...'));

function replays(it: Forecast): boolean {
  if (it.isEdited() || it.has('', 'stdin', 'all', 'branches', 'tags', 'remotes', 'glob')) return true;
  const ranges = operandsOf(it.args).filter((word) => /\.\.|^\^|\^[!@-]/.test(word));
  if (ranges.length > 0 || it.args.some((word) => /^-(\d|-max-count)/.test(word)))
    return ranges.length === 0 || it.changedBy([...ranges, ...it.named()]);
  return (
    it.changedBy([...it.named(), ...it.recorded('sequencer/todo')]) || it.differFromHead(it.recorded('sequencer/head'))
  );
}

function rebases(it: Forecast): boolean {
  if (it.isEdited() || it.has('', 'root') || existsSync(join(it.repository.gitFolder, 'rebase-apply'))) return true;
  if (!existsSync(join(it.repository.gitFolder, 'rebase-merge')))
    return it.changedOnWayTo(
      it.named(...(operandsOf(it.args).length > 0 && !it.has('xsX', 'onto', 'exec') ? [] : ['@{upstream}'])),
    );
  const toCome = it.recorded('rebase-merge/git-rebase-todo', 'rebase-merge/autostash');
  return it.changedBy(toCome) || it.differFromHead(it.recorded('rebase-merge/orig-head', 'rebase-merge/onto'));
}

function stashes(it: Forecast): boolean {
  const [action = '', ...rest] = it.args;
  if (['list', 'show', 'drop', 'clear', 'store', 'create'].includes(action)) return false;
  if (it.isEdited()) return true;
  if (!['pop', 'apply', 'branch'].includes(action))
    return it.has('ua', 'include-untracked', 'all') && it.hasUntracked(it.has('a', 'all'));
  const [name = '0'] = operandsOf(rest).slice(action === 'branch' ? 1 : 0);
  const stash = /^\d+$/.test(name) ? `stash@{${name}}` : name;
  if (action === 'branch' && it.differFromHead(it.resolve([`${stash}^`]))) return true;
  return it.changedBy(it.resolve([stash, `${stash}^3`]));
}

function appliesMail(it: Forecast): boolean {
  const state = join(it.repository.gitFolder, 'rebase-apply');
  if (!existsSync(state)) return it.inPatches(it.patches);
  const waiting = readdirSync(state).flatMap((name) => (/^\d+$/.test(name) ? join(state, name) : []));
  return it.isEdited() || it.inPatches(waiting) || it.differFromHead(it.resolve(['ORIG_HEAD']));
}

function bisects(it: Forecast): boolean {
  if (['log', 'terms', 'view', 'visualize', 'help'].includes(it.args[0] ?? 'help')) return false;
  const start = readText(join(it.repository.gitFolder, 'BISECT_START')).trim();
  return (
    it.args[0] === 'replay' || it.changedOnWayTo([...it.named(...(start ? [start] : [])), ...it.refs(['refs/bisect'])])
  );
}

/** For `rm` and `mv`. */
function movesOrRemoves(it: Forecast): boolean {
  const { invocation, repository, protection } = it;
  if (it.has('n', 'dry-run', 'cached')) return false;
  if (it.has('', 'pathspec-from-file')) return true;
  const operands = operandsOf(it.args);
  const destination = invocation.subcommand === 'mv' ? operands.pop() : undefined;
  if (operands.length === 0) return false;
  const listed = splitNames(tryGit(invocation, ['ls-files', '-z', '--full-name', '--', ...operands]) ?? '');
  const paths = listed.map((name) => join(repository.top, name));
  const targets =
    destination === undefined ? [] : operands.map((one) => resolve(invocation.cwd, destination, basename(one)));
  const renamed =
    destination === undefined
      ? []
      : [resolve(invocation.cwd, destination)].filter((one) => !existsSync(one) || statSync(one).isFile());
  const pinned = destination === undefined ? [] : operands.map((one) => resolve(invocation.cwd, one));
  if (![...paths, ...targets, ...renamed, ...pinned].some((path) => protection.touches(path))) return false;
  const submodule = paths.find((path) => existsSync(join(path, '.git')));
  if (submodule)
    throw new Error(
      `${submodule} is a submodule, which a barrel cannot move or delete. Nothing was changed. Ask the user to run the command.`,
    );
  return true;
}

const RULES: Record<string, (it: Forecast) => boolean> = {
  switch: checksOut,
  checkout: checksOut,
  restore: (it) => (!it.args.includes('--staged') || it.has('W', 'worktree')) && checksOut(it),
  reset: (it) => it.has('', 'hard', 'merge', 'keep') && checksOut(it),
  merge: (it) =>
    it.isEdited() ||
    it.differFromHead([...it.named('@{upstream}'), ...it.recorded('MERGE_AUTOSTASH')]) ||
    (it.args.includes('FETCH_HEAD') &&
      it.differFromHead(
        it.resolve(readText(join(it.repository.gitFolder, 'FETCH_HEAD')).match(/^[0-9a-f]+(?=\t\t)/gm) ?? []),
      )),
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
  return RULES[invocation.subcommand]?.(new Forecast(invocation, repository, protection, stdinFile)) ?? false;
}
