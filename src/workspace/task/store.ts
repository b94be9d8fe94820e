/** A bare repository of Cooper's own, one for each task, in which the host examines the task's work. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { UserError } from '../../errors.ts';
import { printable } from '../../text/printable.ts';
import { git, tryGit, type GitOptions, type GitResult } from '../git.ts';
import { readGitFile } from '../links.ts';

/** A file's mode and content. */
export interface Entry {
  mode: string;
  id: string;
}

/** Paths are git's bytes, one character each, since a file's name need not be UTF-8. */
export interface Change {
  path: string;
  before?: Entry;
  after?: Entry;
}

export const displayPath = (path: string): string => printable(Buffer.from(path, 'latin1').toString());
export const splitNul = (output: Buffer): string[] => output.toString('latin1').split('\0').slice(0, -1);
export const joinNul = (lines: string[]): Buffer => Buffer.from(lines.map((line) => `${line}\0`).join(''), 'latin1');
/** A path as `Change` has it. */
export const toBytes = (path: string): string => Buffer.from(path).toString('latin1');
export const isSame = (a?: Entry, b?: Entry): boolean => a?.mode === b?.mode && a?.id === b?.id;

export function listPaths(paths: string[]): string {
  const rest = paths.length > 20 ? ` and ${paths.length - 20} more` : '';
  return paths.slice(0, 20).map(displayPath).join(', ') + rest;
}

/** The input of `update-index -z --index-info` that makes these changes. */
export function indexInfo(changes: Change[]): Buffer {
  const removals = changes.flatMap(({ path, before, after }) => (before && !after ? `0 ${before.id}\t${path}` : []));
  const writes = changes.flatMap(({ path, after }) => (after ? `${after.mode} ${after.id}\t${path}` : []));
  return joinNul([...removals, ...writes]);
}

/** None of the user's filters, templates or diff settings apply. */
export const NO_SETTINGS = { GIT_CONFIG_GLOBAL: '/dev/null', GIT_CONFIG_NOSYSTEM: '1', GIT_ATTR_NOSYSTEM: '1' };

export const COOPER_AUTHOR = {
  GIT_AUTHOR_NAME: 'Cooper',
  GIT_AUTHOR_EMAIL: 'cooper@localhost',
  GIT_COMMITTER_NAME: 'Cooper',
  GIT_COMMITTER_EMAIL: 'cooper@localhost',
};

/** Makes git store files byte for byte, whatever a .gitattributes says. */
export function disableConversions(gitFolder: string): void {
  mkdirSync(join(gitFolder, 'info'), { recursive: true });
  writeFileSync(join(gitFolder, 'info/attributes'), '* -text -filter -ident -working-tree-encoding\n');
}

const MAX_FILES = 100_000;

export class Store {
  readonly path: string;
  /** Kills the git commands that run on this store, a `Checkout`'s included. */
  readonly signal: AbortSignal | undefined;

  constructor(taskFolder: string, signal?: AbortSignal) {
    this.signal = signal;
    this.path = join(taskFolder, 'store');
  }

  /** It uses the objects of the git folder `alternate`, which saves a second copy of the history. */
  async create(format: string, alternate?: string): Promise<void> {
    const init = ['init', '--quiet', '--bare', '--template=', `--object-format=${format}`, this.path];
    await git('/', init, { env: NO_SETTINGS, signal: this.signal });
    if (!alternate) return;
    writeFileSync(join(this.path, 'objects/info/alternates'), `${join(alternate, 'objects')}\n`);
    const shallow = readGitFile(join(alternate, 'shallow'));
    if (shallow) writeFileSync(join(this.path, 'shallow'), `${shallow}\n`);
  }

  #options(options: GitOptions): GitOptions {
    // A few bytes of a pack can claim to be an object of any size.
    const env = { ...NO_SETTINGS, GIT_DIR: this.path, GIT_ALLOC_LIMIT: '1g', ...options.env };
    return { timeoutMs: 120_000, signal: this.signal, ...options, env };
  }

  run(args: string[], options: GitOptions = {}): Promise<Buffer> {
    return git(this.path, args, this.#options(options));
  }

  /** Like `run`, but resolves whatever the exit code is. */
  tryRun(args: string[], options: GitOptions = {}): Promise<GitResult> {
    return tryGit(this.path, args, this.#options(options));
  }

  async text(args: string[], options?: GitOptions): Promise<string> {
    return String(await this.run(args, options)).trim();
  }

  /** The files that differ between two commits. */
  async changes(from: string, to: string): Promise<Change[]> {
    const raw = splitNul(await this.run(['diff-tree', '-r', '-z', '--no-renames', from, to], { maxBytes: 64 << 20 }));
    if (raw.length > 2 * MAX_FILES) {
      throw new UserError(`The task changes more than ${MAX_FILES} files. List what it generated in its .gitignore.`);
    }
    const entry = (mode: string, id: string): Entry | undefined => (mode === '000000' ? undefined : { mode, id });
    const changes: Change[] = [];
    for (let index = 0; index < raw.length; index += 2) {
      const [oldMode, newMode, oldId, newId] = raw[index]!.slice(1).split(' ') as [string, string, string, string];
      changes.push({ path: raw[index + 1]!, before: entry(oldMode, oldId), after: entry(newMode, newId) });
    }
    return changes;
  }

  /** The new name of each renamed file, by its old one. */
  async renames(from: string, to: string): Promise<Map<string, string>> {
    const raw = splitNul(await this.run(['diff-tree', '-r', '-z', '-M', '--diff-filter=R', '--name-status', from, to]));
    return new Map(raw.flatMap((path, index) => (index % 3 === 1 ? [[path, raw[index + 1]!] as const] : [])));
  }

  /** The tree of a commit, or an empty one, with these changes made. */
  async tree(commit: string | undefined, changes: Change[]): Promise<string> {
    const env = { GIT_INDEX_FILE: join(this.path, 'tree.index') };
    await this.run(['read-tree', commit ?? '--empty'], { env });
    await this.run(['update-index', '-z', '--index-info'], { env, input: indexInfo(changes) });
    return this.text(['write-tree'], { env });
  }

  /** Runs `git rev-list` on what `tips` reach and `excluded` do not. An excluded commit may be missing. */
  async walk(options: string[], tips: string[], excluded: (string | undefined)[]): Promise<string[]> {
    const input = [...tips, ...excluded.flatMap((id) => (id ? `^${id}` : [])), ''].join('\n');
    return (await this.text(['rev-list', '--ignore-missing', ...options, '--stdin'], { input }))
      .split('\n')
      .filter(Boolean);
  }

  commit(
    tree: string,
    parent: string | undefined,
    message: string,
    env: Record<string, string> = COOPER_AUTHOR,
  ): Promise<string> {
    return this.text(['commit-tree', tree, ...(parent ? ['-p', parent] : []), '-m', message], { env });
  }
}
