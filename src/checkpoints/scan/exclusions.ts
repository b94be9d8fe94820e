/** Which folders and files are not worth saving. What git tracks always is. */
import { closeSync, constants, fstatSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { findRoot, openRepository } from '../../workspace/repository.ts';
import { parseIndex } from '../git-index.ts';
import { MB, type Limits } from '../limits.ts';
import type { Objects } from '../objects.ts';
import { inFolder } from '../open-folder.ts';
import { bytesOf, isAtOrBelow, toRaw, toText, type RawPath } from '../raw-path.ts';
import type { Reason } from '../tree.ts';

const REBUILT = new Set([
  ...['node_modules', '.pnpm-store', 'bower_components', '__pycache__', '.tox', '.gradle', '.terraform'],
  ...['.next', '.nuxt', '.turbo', '.parcel-cache'],
]);
/** Python's virtual environments have the first. Cargo's `target` and many caches have the second. */
const MARKERS = ['pyvenv.cfg', 'CACHEDIR.TAG'];
const MAX_INDEX_BYTES = 128 * MB;

export const hasRebuiltName = (path: RawPath): boolean => REBUILT.has(basename(path));
export const hasMarker = (has: (name: RawPath) => boolean): boolean => MARKERS.some(has);

/** Those of `paths`, which are relative to `top`, that a .gitignore matches. None, if git cannot tell. */
export async function ignoredAmong(objects: Objects, top: string, paths: RawPath[]): Promise<Set<RawPath>> {
  // With the dot, no name is taken for a pathspec's magic.
  const input = bytesOf(paths.map((path) => `./${path}\0`).join(''));
  try {
    const { stdout } = await objects.gitIn(top, ['check-ignore', '--no-index', '-z', '--stdin'], { input });
    return new Set(Array.from(stdout.toString('latin1').split('\0').slice(0, -1), (path) => path.slice(2)));
  } catch {
    // A named pipe called .gitignore holds git until its time is up. More is saved, and nothing is lost.
    objects.signal?.throwIfAborted();
    return new Set();
  }
}

/** For one scan, since it remembers what each repository tracks. */
export class Exclusions {
  readonly #tracked = new Map<string, Promise<Set<RawPath>>>();

  /** `ceiling` is the highest folder whose .gitignore or repository counts. */
  constructor(
    private readonly objects: Objects,
    private readonly ceiling: string,
    private readonly limits: Limits,
  ) {}

  async ofFile(path: RawPath, size: number, inGitFolder: boolean): Promise<Reason | undefined> {
    const { fileBytes, untrackedFileBytes } = this.limits;
    if (size > fileBytes) return 'large';
    if (inGitFolder || (await this.isTracked(path))) return undefined;
    if (await this.#isIgnored(path)) return 'ignored';
    return size > untrackedFileBytes ? 'large' : undefined;
  }

  async isDisposable(folder: RawPath): Promise<boolean> {
    return (await this.#isIgnored(folder)) && !(await this.isTracked(folder));
  }

  /** For a folder: whether anything in it is. */
  async isTracked(path: RawPath): Promise<boolean> {
    const top = this.#topOf(path);
    if (!this.#tracked.has(top)) this.#tracked.set(top, trackedIn(top));
    return (await this.#tracked.get(top)!).has(path.slice(toRaw(top).length + 1));
  }

  async #isIgnored(path: RawPath): Promise<boolean> {
    const top = this.#topOf(path);
    return (await ignoredAmong(this.objects, top, [path.slice(toRaw(top).length + 1)])).size > 0;
  }

  #topOf(path: RawPath): string {
    const found = findRoot(dirname(toText(path)));
    return found && isAtOrBelow(found, this.ceiling) ? found : this.ceiling;
  }
}

/** The paths in a repository's index, and the folders above them. */
async function trackedIn(top: string): Promise<Set<RawPath>> {
  const tracked = new Set<RawPath>();
  for (const { path } of parseIndex(await readIndex(top)) ?? [])
    for (let at = path; at.length > 0 && !tracked.has(at); at = at.slice(0, Math.max(0, at.lastIndexOf('/'))))
      tracked.add(at);
  return tracked;
}

async function readIndex(top: string): Promise<Buffer> {
  try {
    const repository = openRepository(top);
    const gitFolder = typeof repository === 'string' ? join(top, '.git') : repository.gitFolder;
    const descriptor = await inFolder(toRaw(gitFolder), (folder) => folder.open('index', constants.O_RDONLY));
    try {
      const stats = fstatSync(descriptor);
      return stats.isFile() && stats.size <= MAX_INDEX_BYTES ? readFileSync(descriptor) : Buffer.alloc(0);
    } finally {
      closeSync(descriptor);
    }
  } catch {
    // With no repository, or no index that can be read, nothing is tracked. What is then left out is reported.
    return Buffer.alloc(0);
  }
}
