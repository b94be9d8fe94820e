/** Makes git take a hidden file as unchanged if it is tracked, and as ignored if not. The shared index gets no flag. */
import { execFileSync, type SpawnOptions } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { quote } from '../../../../src/text/quote.ts';
import { runGit, type Invocation } from '../invocation.ts';
import { allowing, catchingSignals, copyWithTime, lockFile, SCRATCH, signatureOf, tryStat } from './disk.ts';
import { askGit, atTop, splitNames, tryGit, type Repository } from './repository.ts';

type Flag = 'assume-unchanged' | 'skip-worktree';

const KEEP_MS = 60_000;

/** The index's entries at or below the masks, each with its letter from `git ls-files -v`. */
export function hiddenEntries(top: Invocation, masks: string[]): { name: string; tag: string }[] {
  if (masks.length === 0) return [];
  const lines = splitNames(askGit(top, ['ls-files', '-z', '-v', '--', ...masks]));
  return lines.map((line) => ({ name: line.slice(2), tag: line[0]! })).filter(({ tag }) => !/m/i.test(tag));
}

export const excludePattern = (name: string): string =>
  `/${name.replace(/[\\*?[ ]/g, '\\$&').replace(/[\n\r]/g, '?')}\n`;

/** One command's view of the hidden files. `close` deletes its private files. */
export class HiddenView {
  readonly #top: Invocation;
  readonly #repository: Repository;
  readonly #masks: string[];
  readonly #folder: string;
  readonly #entries: ReturnType<typeof hiddenEntries>;

  constructor(invocation: Invocation, repository: Repository, masks: string[], parent = SCRATCH) {
    this.#top = atTop(invocation, repository);
    this.#repository = repository;
    this.#masks = masks;
    this.#entries = hiddenEntries(this.#top, masks);
    mkdirSync(parent, { recursive: true });
    this.#folder = mkdtempSync(join(parent, '.git-'));
  }

  /** The user's global ignore file, which the private one replaces and so must repeat. */
  get globalExcludes(): string {
    const { HOME = '', XDG_CONFIG_HOME } = this.#top.env;
    const named = tryGit(this.#top, ['config', '--path', '--get', 'core.excludesFile'])?.replace(/\n$/, '');
    return resolve(this.#top.cwd, named ?? join(XDG_CONFIG_HOME || join(HOME, '.config'), 'git/ignore'));
  }

  /** Writes an ignore file, unless every hidden file is tracked. */
  writeExcludes(): string | undefined {
    const tracked = new Set(this.#entries.map(({ name }) => name));
    const names = this.#masks.map((mask) => relative(this.#top.cwd, mask)).filter((name) => !tracked.has(name));
    if (names.length === 0) return undefined;
    const inherited = allowing(['ENOENT', 'EISDIR', 'EACCES'], () => readFileSync(this.globalExcludes, 'utf8'));
    const path = join(this.#folder, 'excludes');
    writeFileSync(path, `${inherited ?? ''}\n${names.map(excludePattern).join('')}`);
    return path;
  }

  /** Writes a flagged copy of the index, if a hidden file is tracked. */
  writeIndex(flags: Flag[] = ['assume-unchanged']): string | undefined {
    if (flags.every((flag) => this.#lacking(flag).length === 0)) return undefined;
    const path = join(this.#folder, 'index');
    copyWithTime(this.#repository.index, path);
    for (const flag of flags) this.#mark(path, `--${flag}`, this.#lacking(flag));
    return path;
  }

  /** For a command that does not change the index. */
  reading(invocation: Invocation): Invocation {
    return withIndex(this.#ignoring(invocation), this.writeIndex());
  }

  /** Runs a command that may change the index, and carries its changes to the real one. */
  async run(invocation: Invocation, overrides: SpawnOptions): Promise<number> {
    // `reset --hard` heeds only the second flag, a sparse checkout drops it, and `add` refuses a path that has it.
    const flags: Flag[] =
      invocation.subcommand === 'add' ? ['assume-unchanged'] : ['assume-unchanged', 'skip-worktree'];
    const ignoring = this.#ignoring(invocation);
    if (flags.every((flag) => this.#lacking(flag).length === 0)) return runGit(ignoring, overrides);
    const lock = await lockFile(this.#repository.index);
    // `runGit` passes a signal on to git. This process must outlive it, to release the lock.
    const outlive = (): void => undefined;
    return catchingSignals(outlive, async () => {
      let isReleased = false;
      try {
        const index = this.writeIndex(flags)!;
        const before = signatureOf(tryStat(index));
        const code = await runGit(withIndex(ignoring, index), overrides);
        if (signatureOf(tryStat(index)) === before) return code;
        for (const flag of flags) this.#mark(index, `--no-${flag}`, this.#lacking(flag));
        copyWithTime(index, lock);
        renameSync(lock, this.#repository.index);
        isReleased = true;
        return code;
      } finally {
        if (!isReleased) rmSync(lock, { force: true });
      }
    });
  }

  close(): void {
    rmSync(this.#folder, { recursive: true, force: true });
  }

  #ignoring(invocation: Invocation): Invocation {
    const excludes = this.writeExcludes();
    if (!excludes) return invocation;
    return { ...invocation, options: [...invocation.options, '-c', `core.excludesFile=${excludes}`] };
  }

  /** A flag that the user has set stays. */
  #lacking(flag: Flag): string[] {
    const has = flag === 'skip-worktree' ? /s/i : /[a-z]/;
    return this.#entries.filter(({ tag }) => !has.test(tag)).map(({ name }) => name);
  }

  #mark(index: string, option: string, names: string[]): void {
    const { env } = withIndex(this.#top, index);
    const present = new Set(hiddenEntries({ ...this.#top, env }, this.#masks).map(({ name }) => name));
    const input = names.flatMap((name) => (present.has(name) ? `${name}\0` : [])).join('');
    const quiet = { ...this.#top, env, options: [...this.#top.options, '-c', 'core.hooksPath=/dev/null'] };
    if (input) askGit(quiet, ['update-index', option, '-z', '--stdin'], { input });
  }
}

const withIndex = (invocation: Invocation, index: string | undefined): Invocation =>
  index ? { ...invocation, env: { ...invocation.env, GIT_INDEX_FILE: index } } : invocation;

/** Writes the variables that hidden.sh reads. The file has the index's exact time, by which it is known to be current. */
export function cacheView(invocation: Invocation, repository: Repository, masks: string[], key: string): void {
  const folder = join(SCRATCH, 'hidden', repository.top);
  const draft = join(folder, `.git-draft-${process.pid}`);
  mkdirSync(dirname(draft), { recursive: true });
  // A command that has just read the old variables may still need its files.
  for (const path of readdirSync(folder).flatMap((name) => (name.startsWith('.git-') ? join(folder, name) : [])))
    if (Date.now() - (tryStat(path)?.ctimeMs ?? 0) > KEEP_MS && !isCurrent(folder, path))
      rmSync(path, { recursive: true, force: true });
  const stamp = `${draft}-time`;
  execFileSync('touch', [...(existsSync(repository.index) ? ['-r', repository.index] : []), stamp]);
  const view = new HiddenView(invocation, repository, masks, folder);
  const variables = {
    cached_masks: key,
    shared_index: repository.index,
    private_index: view.writeIndex(),
    global_excludes: view.globalExcludes,
    private_excludes: view.writeExcludes(),
  };
  const lines = Object.entries(variables).map(([name, value]) => `${name}=${quote(value ?? '')}\n`);
  writeFileSync(draft, lines.join(''));
  execFileSync('touch', ['-r', stamp, draft]);
  renameSync(draft, join(folder, '.git'));
  rmSync(stamp);
}

const isCurrent = (folder: string, path: string): boolean =>
  allowing(['ENOENT'], () => readFileSync(join(folder, '.git'), 'utf8').includes(path)) ?? false;
