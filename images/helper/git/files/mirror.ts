/** A private copy of a repository, which lasts between commands so that only what has changed is copied again. */
import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, readlinkSync, rmSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { allowing, copyWithTime, SCRATCH, signatureOf, tryStat } from './disk.ts';
import { entriesOf, type Item, type Layout } from './layout.ts';

/** What an item was made from, and the signature of what was made. */
type Made = [from: string, signature: string];

/** A file system's clock moves in steps, so a file this new could change again and keep its signature. */
const CLOCK_STEP_MS = 20;

export class Mirror {
  readonly root: string;
  layout: Layout = new Map();
  /** The signature that each copy's source had. */
  readonly sources = new Map<string, string>();
  #made = new Map<string, Made>();
  readonly #manifest: string;

  constructor(folder: string) {
    this.root = join(folder, 'root');
    this.#manifest = join(folder, 'manifest.json');
  }

  /** One that no other command is using. A socket is the lock, since it ends with its process. */
  static async open(top: string): Promise<Mirror> {
    for (let slot = 0; ; slot++) {
      const name = `mirror-${createHash('sha256').update(top).digest('hex').slice(0, 12)}-${slot}`;
      const isFree = await new Promise<boolean>((resolve, reject) => {
        const server = createServer().unref();
        server.on('error', (error: NodeJS.ErrnoException) =>
          error.code === 'EADDRINUSE' ? resolve(false) : reject(error),
        );
        server.listen(`\0cooper-git-${name}`, () => resolve(true));
      });
      if (isFree) return new Mirror(join(SCRATCH, name));
    }
  }

  /** Whatever the last command left in it is undone. */
  sync(layout: Layout): void {
    const saved = allowing(['ENOENT'], () => readFileSync(this.#manifest, 'utf8'));
    const old = new Map<string, Made>(saved?.endsWith(']\n') ? JSON.parse(saved) : []);
    this.layout = layout;
    this.#made = new Map();
    mkdirSync(this.root, { recursive: true });
    for (const path of this.paths('/', (folder) => layout.get(folder)?.kind === 'folder'))
      if (!layout.has(path)) rmSync(this.root + path, { recursive: true });
    for (const path of [...layout.keys()].sort()) this.#place(path, layout.get(path)!, old.get(path));
    writeFileSync(this.#manifest, `${JSON.stringify([...this.#made])}\n`);
  }

  /** Takes a file that was put there after the sync as part of it. */
  adopt(path: string): void {
    this.#made.set(path, ['', signatureOf(tryStat(this.root + path))]);
  }

  /** All that it holds below `folder`, by real path, parents first. No link is followed. */
  *paths(folder: string, enters: (folder: string) => boolean = () => true): Generator<string> {
    for (const entry of entriesOf(this.root + folder)) {
      const path = join(folder, entry.name);
      yield path;
      if (entry.isDirectory() && enters(path)) yield* this.paths(path, enters);
    }
  }

  /** The paths that were created, changed or deleted since the sync, parents first. */
  touched(): string[] {
    const present = new Set(this.paths('/'));
    const now = (path: string): string => (present.has(path) ? signatureOf(tryStat(this.root + path)) : '');
    const all = [...new Set([...this.#made.keys(), ...present])];
    return all.filter((path) => now(path) !== (this.#made.get(path)?.[1] ?? '')).sort();
  }

  #place(path: string, item: Item, old: Made | undefined): void {
    const target = this.root + path;
    const source = item.kind === 'copy' ? tryStat(item.source) : undefined;
    const from = item.kind === 'copy' ? `${signatureOf(source)}${item.isStale ? ' stale' : ''}` : JSON.stringify(item);
    if (item.kind === 'copy') this.sources.set(path, signatureOf(source));
    const signature = signatureOf(tryStat(target));
    if (item.kind === 'folder' ? signature === 'folder' : old?.[0] === from && old[1] === signature)
      return void this.#made.set(path, [from, signature]);

    const isSettled = !source || Date.now() - source.ctimeMs > CLOCK_STEP_MS;
    if (signature) rmSync(target, { recursive: true });
    if (item.kind === 'folder') mkdirSync(target);
    else if (item.kind === 'link') symlinkSync(path, target);
    else if (item.kind === 'pointer') writeFileSync(target, `gitdir: ${item.gitFolder}\n`);
    else if (source?.isSymbolicLink()) symlinkSync(readlinkSync(item.source, 'buffer'), target);
    else if (source)
      allowing(['ENOENT'], () => {
        copyWithTime(item.source, target);
        if (item.isStale) utimesSync(target, 2, 2);
      });
    this.#made.set(path, [isSettled ? from : '', signatureOf(tryStat(target))]);
  }
}
