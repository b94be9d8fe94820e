/** A project's `hide`: each match is masked, by mounting an unreadable file or an empty folder over it. */
import { dirname, join, relative } from 'node:path';
import { hideMatcher, searchHidden, type HiddenPath } from '../config/project/hide.ts';
import { statNoFollow } from '../files/untrusted.ts';
import type { Mount } from '../runtime/runtime.ts';
import { FolderWatchers } from '../workspace/folder-watchers.ts';
import { identityOf, resolveLinks, tryStat } from '../workspace/links.ts';
import { ScanSchedule } from '../workspace/scan-schedule.ts';
import { cannotWatch, checkNotMoved } from '../workspace/watch-errors.ts';

/** The names of the two masks, in a barrel's folder of generated files. */
export const MASKS = { file: 'hidden-file', folder: 'hidden-folder' };

export interface Hiding {
  /** On the host. For a task it is the clone, which appears at `workspace`. */
  folder: string;
  workspace: string;
  globs: string[];
  generated: string;
}

/** A mask, or a writable mount of a folder above one. */
export interface HidingMount extends Mount {
  /** Of what was at the target when it was found. Without it, `watchHidden` takes the mount to be lost. */
  identity?: string;
  /** Its ctime then. */
  ctimeMs?: number;
}

export interface HiddenListener {
  /** These paths are readable in the barrel until they are mounted, which must be in this order. */
  unmasked(mounts: Mount[]): void;
  /** What should be hidden can no longer be found or watched, so the barrel must stop. Called once, and closes the watch. */
  failed(error: unknown): void;
}

export interface HiddenWatch {
  /** Searches now. Resolves once the listener has been told of all that was found. It never rejects. */
  check(): Promise<void>;
  close(): void;
}

/** Lets the steps of an editor's save end before the search. */
const DEBOUNCE_MS = 20;
/** Timed searches take a fiftieth of a core at most, until one takes over a second. */
const IDLE_COST_FACTOR = 50;

/** The folders above a match are mounted on themselves, or renaming one would take the file out of its glob. */
function mountsFor({ folder, workspace, generated }: Hiding, paths: HiddenPath[]): HidingMount[] {
  const mounts = new Map<string, HidingMount>();
  const add = (below: string, source: string, writable: boolean): void => {
    if (mounts.has(below)) return;
    const stats = statNoFollow(join(folder, below));
    // A path that has gone since the search needs no mask, and an engine would create it to mount one.
    if (stats)
      mounts.set(below, {
        source,
        target: join(workspace, below),
        writable,
        identity: identityOf(stats),
        ctimeMs: stats.ctimeMs,
      });
  };
  for (const { path, directory } of paths) {
    const below = relative(folder, path);
    add(below, join(generated, directory ? MASKS.folder : MASKS.file), false);
    for (let parent = dirname(below); parent !== '.'; parent = dirname(parent)) add(parent, join(folder, parent), true);
  }
  return [...mounts.values()].sort((a, b) => (a.target < b.target ? -1 : 1));
}

/** Parents first. */
export async function hidingMounts(hiding: Hiding): Promise<HidingMount[]> {
  return mountsFor(hiding, (await searchHidden(hiding.folder, hiding.globs)).paths);
}

/**
 * Keeps every match masked: a new one, and one that an editor has saved by rename, which drops its mount. `mounts` are
 * the barrel's, from `hidingMounts`. It returns at once, and calls the listener only later.
 */
export function watchHidden(hiding: Hiding, mounts: HidingMount[], listener: HiddenListener): HiddenWatch {
  if (hiding.globs.length === 0) return { check: async () => {}, close: () => {} };
  const watcher = new HiddenWatcher(hiding, mounts, listener);
  void watcher.check();
  return { check: () => watcher.check(), close: () => watcher.close() };
}

class HiddenWatcher implements HiddenWatch {
  readonly #hiding: Hiding;
  readonly #listener: HiddenListener;
  readonly #matches: ReturnType<typeof hideMatcher>;
  /** What the barrel has or has been asked to mount, by the path on the host. */
  readonly #mounted: Map<string, HidingMount>;
  /**
   * The folders that were mounted on themselves from the start, by target. No other gets such a mount later: a process
   * whose working folder was already there would stay under it, and see through every mask that is added afterwards.
   */
  readonly #pinned: Set<string>;
  readonly #watchers: FolderWatchers;
  readonly #schedule: ScanSchedule;
  /** The folder's inode number, from the first search on. */
  #inode?: number;
  #closed = false;

  constructor(hiding: Hiding, mounts: HidingMount[], listener: HiddenListener) {
    const failed = (error: unknown): void => this.#fail(error);
    this.#hiding = hiding;
    this.#listener = listener;
    this.#matches = hideMatcher(hiding.globs);
    this.#mounted = new Map(mounts.map((mount) => [this.#hostPath(mount), mount]));
    this.#pinned = new Set(mounts.filter(({ writable }) => writable).map(({ target }) => target));
    this.#schedule = new ScanSchedule(() => this.#search(), failed);
    this.#watchers = new FolderWatchers({
      changed: (path, renamed) => renamed && this.#onRename(path),
      overflowed: () => {
        this.#remaskReplaced();
        this.#schedule.soon(DEBOUNCE_MS);
      },
      failed,
    });
  }

  check(): Promise<void> {
    return this.#schedule.now();
  }

  close(): void {
    this.#closed = true;
    this.#schedule.stop();
    this.#watchers.close();
  }

  #fail(error: unknown): void {
    if (this.#closed) return;
    this.close();
    this.#listener.failed(cannotWatch(this.#hiding.folder, error));
  }

  #hostPath({ target }: Mount): string {
    return join(this.#hiding.folder, relative(this.#hiding.workspace, target));
  }

  async #search(): Promise<void> {
    const { folder, globs } = this.#hiding;
    if (this.#inode === undefined) {
      this.#inode = tryStat(folder)?.ino;
      this.#watchFolders([]);
    }
    checkNotMoved(folder, this.#inode);
    this.#remaskReplaced();
    const { paths, searched } = await this.#schedule.measure(() => searchHidden(folder, globs));
    this.#mount(mountsFor(this.#hiding, paths));
    // What was made in a new folder before it had a watcher raised no event.
    if (this.#watchFolders(searched)) this.#schedule.soon(DEBOUNCE_MS);
    this.#schedule.later(!this.#watchers.incomplete, IDLE_COST_FACTOR);
  }

  /** A lost mask must be noticed at once. A new match elsewhere can be left to the timer. */
  #watchFolders(searched: string[]): boolean {
    const parents = [...this.#mounted.keys()].flatMap((path) => this.#foldersAbove(path));
    return this.#watchers.update([this.#hiding.folder, ...parents], searched);
  }

  #onRename(path: string): void {
    const mount = this.#mounted.get(path);
    const stats = mount && tryStat(path);
    // A file that is deleted and then put back from a hard link has the same identity, but has lost its mask.
    if (mount && stats?.isFile() && stats.ctimeMs !== mount.ctimeMs)
      this.#mounted.set(path, { ...mount, identity: undefined });
    if (mount && identityOf(stats) !== this.#mounted.get(path)?.identity) this.#remaskReplaced();
    if (mount || this.#matches(relative(this.#hiding.folder, path), true)) this.#schedule.within(DEBOUNCE_MS);
    else this.#schedule.soon(DEBOUNCE_MS);
  }

  /** Masks again the files that were replaced, without waiting for a search, which a barrel can make slow. */
  #remaskReplaced(): void {
    const replaced: HiddenPath[] = [];
    for (const [path, mount] of this.#mounted) {
      const stats = tryStat(path);
      if (stats && identityOf(stats) === mount.identity) continue;
      this.#mounted.delete(path);
      // Anything but a plain file at the same real path is left to the search.
      if (!mount.writable && stats?.isFile() && resolveLinks('/', path).real === path)
        replaced.push({ path, directory: false });
    }
    this.#mount(mountsFor(this.#hiding, replaced));
  }

  /** Tells the listener of those that the barrel lacks. */
  #mount(wanted: HidingMount[]): void {
    const missing = wanted.filter(
      (mount) => (!mount.writable || this.#pinned.has(mount.target)) && !this.#isMounted(mount),
    );
    if (this.#closed || missing.length === 0) return;
    for (const mount of missing) this.#mounted.set(this.#hostPath(mount), mount);
    // Children first: a process whose working folder lies under a new mount would not see a later mount below it.
    this.#listener.unmasked(missing.reverse().map(({ source, target, writable }) => ({ source, target, writable })));
  }

  #isMounted(mount: HidingMount): boolean {
    const path = this.#hostPath(mount);
    const current = this.#mounted.get(path);
    if (current && current.identity === mount.identity && (mount.writable || !current.writable)) return true;
    // A folder that was masked whole while it was unreadable stays masked, and nothing can be mounted inside it.
    return this.#foldersAbove(path).some((parent) => {
      const above = this.#mounted.get(parent);
      return above && !above.writable && above.identity === identityOf(tryStat(parent));
    });
  }

  /** Up to the top of the workspace, which is left out. */
  #foldersAbove(path: string): string[] {
    const parent = dirname(path);
    return parent.length > this.#hiding.folder.length ? [parent, ...this.#foldersAbove(parent)] : [];
  }
}
