/** The user's own files, as git sees them through an index of Cooper's. The user's index is never written. */
import { lstatSync, type Stats } from 'node:fs';
import { join } from 'node:path';
import { codeOf, UserError } from '../../errors.ts';
import { removeFile } from '../../files/remove.ts';
import { printable } from '../../text/printable.ts';
import { git, tryGit, type GitOptions, type GitResult } from '../git.ts';
import { resolveLinks, tryStat } from '../links.ts';
import { openRepository, type Repository } from '../repository.ts';
import type { TaskRecord } from './record.ts';
import { splitNul, indexInfo, joinNul, NO_SETTINGS, type Entry, type Store } from './store.ts';

/** Nothing of the project's runs, and git does not enter a nested repository, whose settings a barrel may have made. */
const SAFE_SETTINGS = [
  ...['core.fsmonitor=false', 'core.hooksPath=/dev/null', 'submodule.recurse=false', 'gc.auto=0'],
  ...['maintenance.auto=false', 'core.splitIndex=false', 'core.protectHFS=true', 'core.safecrlf=false'],
].flatMap((setting) => ['-c', setting]);

export const parentsOf = (path: string): string[] => [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));

/** Throws unless git can safely be run in the repository at `root`, and write `written` in its git folder. */
export function trustedRepository(root: string, written: string[] = []): Repository {
  const repository = openRepository(root);
  if (typeof repository === 'string') throw new UserError(printable(repository));
  const { common } = repository;
  const used = ['config', 'objects/pack', 'objects/info', ...written].flatMap((path) => [...parentsOf(path), path]);
  const link = used.find((path) => tryStat(join(common, path))?.isSymbolicLink());
  const redirect = tryStat(join(common, 'commondir')) ? 'commondir' : link;
  if (redirect) {
    const path = printable(join(common, redirect));
    throw new UserError(`${path} sends git to another place, and a barrel may have made it. Remove it and try again.`);
  }
  return repository;
}

/** Naming the git folder keeps git from finding a planted one, but also skips its check of who owns it. */
function environmentOf(root: string): Record<string, string> {
  const { gitFolder } = trustedRepository(root);
  return tryStat(gitFolder)?.uid === process.getuid!() ? { GIT_DIR: gitFolder, GIT_WORK_TREE: root } : {};
}

const LFS_FILTER = {
  'filter.lfs.clean': 'git-lfs clean -- %f',
  'filter.lfs.smudge': 'git-lfs smudge -- %f',
  'filter.lfs.process': 'git-lfs filter-process',
};

export class Checkout {
  /**
   * A barrel can make a submodule, settings and all. So there git gets no transport, and no filter but those of the
   * user's global settings and Git LFS's.
   */
  static async open(source: Pick<TaskRecord, 'root' | 'kind'> & { path: string }, store: Store): Promise<Checkout> {
    if (source.path && resolveLinks('/', source.root).links.length > 0) {
      throw new UserError(
        `${printable(source.root)} lies behind a link, which a barrel may have made. Remove the link.`,
      );
    }
    const checkout = new Checkout(source, store);
    if (!source.path) return checkout;
    checkout.#env.GIT_ALLOW_PROTOCOL = 'none';
    const fields = String(await checkout.run(['config', '--list', '--show-scope', '-z'])).split('\0');
    const trusted = new Map<string, string>();
    for (let index = 0; index + 1 < fields.length; index += 2) {
      const [key = '', value = ''] = fields[index + 1]!.split(/\n(.*)/s);
      if (!/^(filter\.|lfs\.(extension\.|customtransfer\.|storage$))/.test(key)) continue;
      if (key.includes('\ufffd'))
        throw new UserError(`${printable(source.root)} has a filter whose name is not UTF-8. Remove it.`);
      const isUsers = ['system', 'global'].includes(fields[index]!);
      if (isUsers || Object.entries(LFS_FILTER).some((one) => one[0] === key && one[1] === value))
        trusted.set(key, value);
      else checkout.#override({ [key]: trusted.get(key) ?? '' });
    }
    return checkout;
  }

  readonly root: string;
  readonly #store: Store;
  readonly #env: Record<string, string>;
  readonly #index: string;
  readonly #stats = new Map<string, Stats | undefined>();

  private constructor({ root, kind }: Pick<TaskRecord, 'root' | 'kind'>, store: Store) {
    if (!tryStat(root)?.isDirectory())
      throw new UserError(`${printable(root)} is gone. Put it back, or remove the task.`);
    this.root = root;
    this.#store = store;
    this.#index = join(store.path, 'checkout.index');
    this.#env = kind === 'copy' ? { ...NO_SETTINGS, GIT_DIR: store.path, GIT_WORK_TREE: root } : environmentOf(root);
  }

  /** Through the environment, since `-c` cannot take a key that holds `=`. */
  #override(settings: Record<string, string>): void {
    for (const [key, value] of Object.entries(settings)) {
      const index = Number(this.#env.GIT_CONFIG_COUNT ?? 0);
      this.#env[`GIT_CONFIG_KEY_${index}`] = key;
      this.#env[`GIT_CONFIG_VALUE_${index}`] = value;
      this.#env.GIT_CONFIG_COUNT = String(index + 1);
    }
  }

  /** From now on git writes an LFS file's content or fails, even if the user has set it to leave pointers. */
  requireLfs(): void {
    this.#override({ ...LFS_FILTER, 'filter.lfs.required': 'true', 'lfs.fetchinclude': '', 'lfs.fetchexclude': '' });
  }

  /** Runs git in the user's repository itself. */
  run(args: string[], input?: GitOptions['input']): Promise<Buffer> {
    return git(this.root, [...SAFE_SETTINGS, ...args], { input, env: this.#env, signal: this.#store.signal });
  }

  /** Like `run`, but resolves whatever the exit code is. */
  tryRun(args: string[]): Promise<GitResult> {
    return tryGit(this.root, [...SAFE_SETTINGS, ...args], { env: this.#env, signal: this.#store.signal });
  }

  /** Runs git on the user's files with Cooper's index. New objects go to the store. */
  runOnOwnIndex(args: string[], input?: GitOptions['input'], index = this.#index): Promise<Buffer> {
    const env = { ...this.#env, GIT_INDEX_FILE: index, GIT_OBJECT_DIRECTORY: join(this.#store.path, 'objects') };
    const settings = [...SAFE_SETTINGS, '-c', 'core.sparseCheckout=false'];
    return git(this.root, [...settings, ...args], { env, input, signal: this.#store.signal });
  }

  onDisk(path: string): Buffer {
    return Buffer.concat([Buffer.from(`${this.root}/`), Buffer.from(path, 'latin1')]);
  }

  /** Undefined also for a path beyond a link. */
  stat(path: string): Stats | undefined {
    if (this.#stats.has(path)) return this.#stats.get(path);
    const parent = parentsOf(path).at(-1);
    let stats: Stats | undefined;
    try {
      if (parent === undefined || this.stat(parent)?.isDirectory()) stats = lstatSync(this.onDisk(path));
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
    }
    this.#stats.set(path, stats);
    return stats;
  }

  /** Puts these files into Cooper's index as they are now, and takes out those that are gone. */
  async stage(paths: string[]): Promise<void> {
    const isFile = (path: string): boolean => Boolean(this.stat(path)?.isFile() || this.stat(path)?.isSymbolicLink());
    const gone = paths.filter((path) => !isFile(path));
    if (gone.length > 0) await this.runOnOwnIndex(['update-index', '--force-remove', '-z', '--stdin'], joinNul(gone));
    await this.runOnOwnIndex(['update-index', '--add', '--replace', '-z', '--stdin'], joinNul(paths.filter(isFile)));
  }

  /** Returns what these files hold now, and leaves only them in Cooper's index. `before` supplies the mode on a file system that has none. */
  async read(files: { path: string; before?: Entry }[]): Promise<Map<string, Entry>> {
    removeFile(this.#index);
    const known = files.map(({ path, before }) => ({ path, after: before }));
    await this.runOnOwnIndex(['update-index', '-z', '--index-info'], indexInfo(known));
    await this.stage(files.map(({ path }) => path));
    const entries = splitNul(await this.runOnOwnIndex(['ls-files', '--stage', '-z'])).map((line) => {
      const [mode, id] = line.split(' ') as [string, string];
      return [line.slice(line.indexOf('\t') + 1), { mode, id }] as const;
    });
    return new Map(entries);
  }
}
