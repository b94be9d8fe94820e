/** The bare repository that holds one workspace's checkpoints. Git runs there with no setting but Cooper's. */
import { createHash } from 'node:crypto';
import { read, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { promisify } from 'node:util';
import { UserError } from '../errors.ts';
import { removeFile } from '../files/remove.ts';
import { git, tryGit, type GitOptions, type GitResult } from '../workspace/git.ts';
import { objectId } from '../workspace/history/content.ts';
import { LIMITS, MB } from './limits.ts';
import { packOf, type GitObject } from './pack.ts';
import { pauser } from './pause.ts';
import { decodeTree, encodeTree, type Entry, type Tree } from './tree.ts';

const SETTINGS = [
  ...['core.compression=1', 'core.bigFileThreshold=1m', 'fastimport.unpackLimit=0', 'repack.writeBitmaps=false'],
  ...['core.fileMode=true', 'core.symlinks=true', 'core.precomposeUnicode=false', 'core.quotePath=false'],
].flatMap((setting) => ['-c', setting]);

/** As in git itself, fewer objects than this are stored loose. */
const PACK_FROM = 100;
const BATCH_BYTES = 32 * MB;
const BLOCK_BYTES = 4096;
const MAX_CACHED_ENTRIES = 300_000;

const readAt = promisify(read);
const lines = (ids: string[]): string => ids.map((id) => `${id}\n`).join('');

export class Objects {
  /** An estimate of what has been added to the disk since this was made. */
  written = 0;
  readonly #env: Record<string, string>;
  readonly #queue = new Map<string, GitObject>();
  #queuedBytes = 0;

  /** `trees` outlives this object, and saves reading the latest trees back. */
  constructor(
    readonly folder: string,
    private readonly trees: TreeCache,
    readonly signal?: AbortSignal,
  ) {
    const noSettings = { HOME: folder, XDG_CONFIG_HOME: folder, GIT_CONFIG_GLOBAL: '/dev/null' };
    this.#env = { ...noSettings, GIT_CONFIG_NOSYSTEM: '1', GIT_ATTR_NOSYSTEM: '1', GIT_DIR: folder };
  }

  git(args: string[], options?: GitOptions): Promise<Buffer> {
    return git(this.folder, [...SETTINGS, ...args], { signal: this.signal, ...options, env: this.#env });
  }

  /** For the commands that look at files, and read neither a repository there nor a file's content. */
  gitIn(workTree: string, args: string[], options?: GitOptions): Promise<GitResult> {
    const env = { ...this.#env, GIT_WORK_TREE: workTree, ...options?.env };
    return tryGit(workTree, [...SETTINGS, ...args], { signal: this.signal, timeoutMs: 10_000, ...options, env });
  }

  async create(): Promise<void> {
    const env = { ...this.#env, GIT_DEFAULT_HASH: 'sha1' };
    await git(this.folder, ['init', '--quiet', '--bare', '--template='], { env });
  }

  /** Returns its id. It is stored by the next `flush`, unless that id is `known`. */
  add(type: GitObject['type'], bytes: Buffer, known?: string): string {
    const id = objectId(type, bytes, 40);
    if (id !== known && !this.#queue.has(id)) {
      this.#queue.set(id, { type, bytes });
      this.#queuedBytes += bytes.length;
    }
    return id;
  }

  addTree(tree: Tree, known?: string): string {
    const id = this.add('tree', encodeTree(tree), known);
    this.trees.set(id, tree);
    return id;
  }

  get isFull(): boolean {
    return this.#queuedBytes > BATCH_BYTES;
  }

  async flush(): Promise<void> {
    const ids = [...this.#queue.keys()];
    const present = ids.length < PACK_FROM ? undefined : await this.sizes(ids);
    const objects = ids.filter((id) => !present?.has(id)).map((id) => this.#queue.get(id)!);
    this.#queue.clear();
    this.#queuedBytes = 0;
    if (objects.length === 0) return;
    const isLoose = objects.length < PACK_FROM;
    const input = await packOf(objects, isLoose ? 0 : 1, pauser(this.signal));
    await this.git(isLoose ? ['unpack-objects', '-q'] : ['index-pack', '--stdin'], { input });
    this.written += input.length + objects.length * (isLoose ? BLOCK_BYTES : 32);
  }

  /** Stores the first `size` bytes of an open file, a piece at a time. Undefined if it has become shorter. */
  async addLarge(descriptor: number, size: number): Promise<string | undefined> {
    const hash = createHash('sha1').update(`blob ${size}\0`);
    let isWhole = true;
    async function* stream(): AsyncGenerator<Buffer> {
      yield Buffer.from(`blob\ndata ${size}\n`);
      for (let at = 0; at < size; at += MB) {
        const piece = Buffer.alloc(Math.min(MB, size - at));
        if ((await readAt(descriptor, piece, 0, piece.length, at)).bytesRead < piece.length) isWhole = false;
        hash.update(piece);
        yield piece;
      }
    }
    await this.git(['fast-import', '--quiet'], { input: Readable.from(stream(), { objectMode: false }) });
    this.written += size;
    return isWhole ? hash.digest('hex') : undefined;
  }

  /** Of those that exist. */
  async sizes(ids: string[]): Promise<Map<string, number>> {
    if (ids.length === 0) return new Map();
    const output = await this.git(['cat-file', '--batch-check', '--buffer'], { input: lines(ids) });
    return new Map([...String(output).matchAll(/^(\w+) \w+ (\d+)$/gm)].map(([, id, size]) => [id!, Number(size)]));
  }

  /** Each is checked against its id. */
  async read(ids: string[]): Promise<Map<string, Buffer>> {
    const found = new Map<string, Buffer>();
    if (ids.length === 0) return found;
    const options = { input: lines([...new Set(ids)]), maxBytes: LIMITS.fileBytes + 2 * BATCH_BYTES };
    const output = await this.git(['cat-file', '--batch', '--buffer'], options);
    for (let at = 0, end; (end = output.indexOf(10, at)) !== -1;) {
      const [id = '', type = '', size] = output.toString('latin1', at, end).split(' ');
      const bytes = output.subarray(end + 1, end + 1 + Number(size));
      if (size === undefined || objectId(type, bytes, 40) !== id) throw this.damaged();
      found.set(id, bytes);
      at = end + bytes.length + 2;
    }
    return found;
  }

  /** Yields each item with its content, in order, and holds only a batch in memory. */
  async *readEach<T>(items: T[], idOf: (item: T) => string | undefined): AsyncGenerator<[T, Buffer | undefined]> {
    const sizes = await this.sizes(items.flatMap((item) => idOf(item) ?? []));
    for (let start = 0, end = 0; start < items.length; start = end) {
      for (let bytes = 0; end < items.length && bytes < BATCH_BYTES; end++)
        bytes += sizes.get(idOf(items[end]!) ?? '') ?? 0;
      const batch = items.slice(start, end);
      const contents = await this.read(batch.flatMap((item) => idOf(item) ?? []));
      for (const item of batch) yield [item, contents.get(idOf(item) ?? '')];
    }
  }

  async readTrees(ids: string[]): Promise<Map<string, Tree>> {
    const found = new Map(ids.flatMap((id) => (this.trees.has(id) ? [[id, this.trees.get(id)!] as const] : [])));
    for (const [id, bytes] of await this.read(ids.filter((id) => !found.has(id)))) {
      found.set(id, decodeTree(bytes));
      this.trees.set(id, found.get(id)!);
    }
    return found;
  }

  /** Drops all that these trees do not hold. Returns the bytes that remain. */
  async keepOnly(trees: string[]): Promise<number> {
    const all = this.addTree(new Map(trees.map((id): [string, Entry] => [id, { mode: 0o40000, id }])));
    await this.flush();
    // Not by `update-ref`, whose lock a crash could leave in the way. The store's own lock is held.
    writeFileSync(join(this.folder, 'refs', 'checkpoints'), `${all}\n`);
    await this.git(['repack', '-a', '-d', '-q', '-n', '--window=0']);
    await this.git(['prune', '--expire=now']);
    const packs = join(this.folder, 'objects', 'pack');
    for (const name of readdirSync(packs)) if (/^\.?tmp/.test(name)) removeFile(join(packs, name));
    return this.measure();
  }

  async measure(): Promise<number> {
    const counts = String(await this.git(['count-objects', '-v']));
    this.written = 0;
    return [...counts.matchAll(/^size(?:-\w+)?: (\d+)/gm)].reduce((sum, [, size]) => sum + Number(size) * 1024, 0);
  }

  damaged(): UserError {
    return new UserError(`The checkpoints in ${this.folder} are damaged. Try another one, or delete that folder.`);
  }
}

export class TreeCache extends Map<string, Tree> {
  #entries = 0;

  override set(id: string, tree: Tree): this {
    if (this.has(id)) return this;
    if ((this.#entries += tree.size + 1) > MAX_CACHED_ENTRIES) {
      this.clear();
      this.#entries = tree.size;
    }
    return super.set(id, tree);
  }
}
