/** Turns one folder into a git tree, again and again, at a cost that follows what has changed. */
import { lstatSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { shortHash } from '../../config/installation.ts';
import { writeAtomically } from '../../files/atomic.ts';
import type { Limits } from '../limits.ts';
import type { Objects } from '../objects.ts';
import { pauser, type Pause } from '../pause.ts';
import { bytesOf, isAtOrBelow, toRaw, type RawPath } from '../raw-path.ts';
import type { Reason } from '../tree.ts';
import { Exclusions } from './exclusions.ts';
import { findFile, foldersIn, folderStampOf, hasVanished, isUnreadable, newFolder } from './nodes.ts';
import type { FileNode, FolderNode } from './nodes.ts';
import { fitInto, Save } from './save.ts';
import { changedSince, writeStatIndex } from './stat-index.ts';
import { Walk } from './walk.ts';

const VERSION = 1;
/** Looking at fewer files than this costs less than starting git. */
const INDEX_FROM = 500;

interface State {
  version: number;
  /** The store's, which changes whenever it drops objects. */
  epoch: string;
  root: FolderNode;
  /** The identity of the index that git compares with. */
  index?: string;
  /** Whether files are left out to make the rest fit. */
  crowded?: boolean;
}

export interface ScanOptions {
  limits: Limits;
  /** The top of the work tree that the folder lies in. Undefined for a git folder. */
  top: string | undefined;
  /** Folders to save even if they would be left out as ignored or rebuilt. */
  keep?: RawPath[];
  progress?(files: number): void;
}

/** After a scan that fails, make a new one: its nodes may name objects that were never stored. */
export class Scanner {
  readonly #file: string;
  readonly #path: RawPath;
  readonly #state: State;
  /** How many files have been read since the state was written. */
  unsaved = 0;

  constructor(
    store: string,
    readonly folder: string,
    epoch: string,
  ) {
    this.#file = join(store, `scan-${shortHash(folder)}`);
    this.#path = toRaw(folder);
    this.#state = readState(this.#file, epoch) ?? { version: VERSION, epoch, root: newFolder() };
  }

  get epoch(): string {
    return this.#state.epoch;
  }

  get tree(): string | undefined {
    return this.#state.root.id;
  }

  /** Not counting git's own. */
  get files(): number {
    return this.#state.root.shown;
  }

  async scan(objects: Objects, { limits, top, keep = [], progress }: ScanOptions): Promise<string> {
    const state = this.#state;
    const { root } = state;
    const pause = pauser(objects.signal);
    const indexFile = `${this.#file}.index`;
    const [changed] = await Promise.all([
      state.index === undefined ? [] : changedSince(objects, this.folder, indexFile, state.index),
      markFolders(root, this.#path, pause),
    ]);
    if (changed) for (const path of changed) distrust(findFile(root, path, (folder) => (folder.dirty = true)));
    else {
      state.index = undefined;
      for (const [folder] of foldersIn(root, '')) {
        folder.dirty ||= !folder.leftOut;
        folder.files.forEach(distrust);
      }
    }

    for (const path of keep.filter((one) => isAtOrBelow(one, this.#path)))
      findFile(root, `${path.slice(this.#path.length + 1)}/`, (folder) =>
        Object.assign(folder, { dirty: true, stamp: undefined }),
      );

    const walk = new Walk(new Exclusions(objects, top ?? this.folder, limits), limits, pause, new Set(keep));
    await walk.visit(root, this.#path, top === undefined);
    if (state.crowded || root.bytes > limits.bytes) state.crowded = fitInto(root, limits.bytes);
    const save = new Save(objects, pause, progress);
    await save.folder(root, this.#path);
    await objects.flush();

    this.unsaved += save.effort;
    if (Math.max(walk.indexable, changed?.length ?? 0) > INDEX_FROM) {
      state.index = writeStatIndex(indexFile, root);
      this.unsaved = Infinity;
    }
    return root.id!;
  }

  /** As the last scan found it. */
  file(path: RawPath): FileNode | undefined {
    return findFile(this.#state.root, path.slice(this.#path.length + 1));
  }

  *leftOut(): Generator<[RawPath, Reason]> {
    for (const [folder, path] of foldersIn(this.#state.root, this.#path)) {
      if (folder.leftOut) yield [path, folder.leftOut];
      for (const [name, reason] of folder.omitted) yield [`${path}/${name}`, reason];
    }
  }

  /** For the next process. An old state is still right, and only slower. */
  writeState(epoch = this.epoch): void {
    this.#state.epoch = epoch;
    writeAtomically(this.#file, serialize(this.#state), { flush: false });
    this.unsaved = 0;
  }
}

function distrust(file: FileNode | undefined): void {
  if (file?.check === 'git') file.check = 'stamp';
}

/** Marks the folders that have changed, or have files that git does not watch, and those above them. */
async function markFolders(root: FolderNode, path: RawPath, pause: Pause): Promise<void> {
  const folders = [...foldersIn(root, path)];
  for (const [folder, at] of folders.reverse()) {
    if (folder.stamp !== stampAt(at)) folder.stamp = undefined;
    folder.dirty = folder.stamp === undefined || folder.hasUnindexed;
    for (const child of folder.folders.values()) folder.dirty ||= child.dirty;
    const paused = pause();
    if (paused) await paused;
  }
}

function stampAt(path: RawPath): string | undefined {
  try {
    const stats = lstatSync(bytesOf(path), { throwIfNoEntry: false });
    return stats && folderStampOf(stats);
  } catch (error) {
    if (hasVanished(error) || isUnreadable(error)) return undefined;
    throw error;
  }
}

function readState(file: string, epoch: string): State | undefined {
  try {
    const state = deserialize(readFileSync(file)) as State;
    return state.version === VERSION && state.epoch === epoch ? state : undefined;
  } catch {
    // It is only a cache. Without it, every file is read again.
    return undefined;
  }
}
