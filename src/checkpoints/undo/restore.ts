/**
 * Carries out a plan, while a barrel may be changing the same folders. It follows no link, and overwrites or deletes a
 * file only if that is still as it was just saved. Anything else that is in the way is renamed.
 */
import { randomBytes } from 'node:crypto';
import { closeSync, constants, fchmodSync, fstatSync, ftruncateSync, lstatSync, mkdirSync } from 'node:fs';
import { renameSync, symlinkSync, writeFileSync, type BigIntStats } from 'node:fs';
import { basename, dirname } from 'node:path';
import { codeOf, messageOf } from '../../errors.ts';
import { removeEmptyFolder, removeFile } from '../../files/remove.ts';
import type { Objects } from '../objects.ts';
import { OpenFolder } from '../open-folder.ts';
import { pauser } from '../pause.ts';
import type { RawPath } from '../raw-path.ts';
import { stampOf } from '../scan/nodes.ts';
import { isBlob, isFolder, isLink, type Entry } from '../tree.ts';
import type { Step } from './plan.ts';

export interface Outcome {
  /** What no checkpoint has, and was in the way: its new path. */
  setAside: RawPath[];
  failed: { path: RawPath; cause: string }[];
}

const OWNER = 0o700;
/** A stamp begins with them. */
const CTIME_BYTES = 8;
const CHANGED = 'it changed during the undo';

const statIn = (folder: OpenFolder, name: RawPath): BigIntStats | undefined =>
  folder.at(name, (path) => lstatSync(path, { bigint: true, throwIfNoEntry: false }));

/** `stampAt` gives a file's stamp when it was saved. */
export async function restore(
  objects: Objects,
  steps: Step[],
  stampAt: (path: RawPath) => string | undefined,
): Promise<Outcome> {
  const restoration = new Restoration(stampAt);
  const pause = pauser(objects.signal);
  try {
    // Deletions come first, since a file may become a folder, or change the case of its name.
    for (const step of steps.toReversed()) {
      const { from, to } = step;
      if (isFolder(from) ? !isFolder(to) : isBlob(from) && !isBlob(to)) restoration.remove(step);
      await pause();
    }
    const wanted = steps.filter(({ to }) => to);
    for await (const [step, bytes] of objects.readEach(wanted, ({ to }) => (isBlob(to) ? to!.id : undefined))) {
      restoration.put(step, bytes);
      await pause();
    }
  } finally {
    restoration.finish();
  }
  return restoration.outcome;
}

class Restoration {
  readonly outcome: Outcome = { setAside: [], failed: [] };
  /** The modes that folders get at the end. Until then, the owner can write them. */
  readonly #modes = new Map<RawPath, number>();
  readonly #failed = new Set<RawPath>();
  /** The inodes that have lost one of several hard links to this undo, which changed the others' ctime. */
  readonly #unlinked = new Set<bigint>();
  #folder?: OpenFolder;

  constructor(private readonly stampAt: (path: RawPath) => string | undefined) {}

  remove({ path, from }: Step): void {
    this.#inParent(path, (folder, name) => {
      const stats = statIn(folder, name);
      if (!stats) return;
      // A folder that still holds something stays.
      if (isFolder(from))
        return void (stats.isDirectory() && folder.at(name, removeEmptyFolder) && this.#modes.delete(path));
      if (stampOf(stats) !== this.#stampOf(path, stats)) throw new Error(CHANGED);
      folder.at(name, removeFile);
      this.#noteUnlinked(stats);
    });
  }

  put({ path, from, to, inPlace }: Step, bytes: Buffer | undefined): void {
    this.#inParent(path, (folder, name) => {
      const stats = statIn(folder, name);
      if (!bytes) {
        // A folder that could not be saved makes way too, so that no file in it is overwritten.
        const canStay = stats?.isDirectory() && (isFolder(from) || !from);
        if (stats && !canStay) this.#setAside(folder, name);
        if (!canStay) folder.at(name, (entry) => mkdirSync(entry, OWNER));
        return void this.#modes.set(path, to!.mode & 0o3777);
      }
      const isSaved = stats !== undefined && isBlob(from);
      if (isSaved && stampOf(stats) !== this.#stampOf(path, stats)) throw new Error(CHANGED);
      if (isSaved && inPlace) return rewrite(folder, name, stats, to!, bytes);
      const draft = writeDraft(folder, to!, bytes);
      try {
        const current = statIn(folder, name);
        if (current && !(isSaved && stampOf(current) === stampOf(stats))) this.#setAside(folder, name);
        folder.atBoth(draft, name, renameSync);
        if (isSaved) this.#noteUnlinked(stats);
      } catch (error) {
        folder.at(draft, removeFile);
        throw error;
      }
    });
  }

  finish(): void {
    this.#folder?.close();
    for (const [path, mode] of [...this.#modes].sort(([one], [other]) => other.length - one.length)) {
      this.#attempt(path, () => {
        const folder = new OpenFolder(path);
        try {
          fchmodSync(folder.descriptor, mode);
        } finally {
          folder.close();
        }
      });
    }
  }

  #noteUnlinked({ nlink, ino }: BigIntStats): void {
    if (nlink > 1n) this.#unlinked.add(ino);
  }

  #stampOf(path: RawPath, now: BigIntStats): string | undefined {
    const saved = this.stampAt(path);
    return saved && this.#unlinked.has(now.ino) ? stampOf(now).slice(0, CTIME_BYTES) + saved.slice(CTIME_BYTES) : saved;
  }

  #setAside(folder: OpenFolder, name: RawPath): void {
    const stem = name.slice(0, 230);
    let aside = `${stem}.unsaved`;
    for (let count = 2; statIn(folder, aside); count++) aside = `${stem}.unsaved-${count}`;
    folder.atBoth(name, aside, renameSync);
    this.outcome.setAside.push(`${folder.path}/${aside}`);
  }

  #inParent(path: RawPath, use: (folder: OpenFolder, name: RawPath) => void): void {
    const parent = dirname(path);
    // The folder's own failure has been noted.
    if (this.#failed.has(parent)) return void this.#failed.add(path);
    this.#attempt(path, () => {
      if (this.#folder?.path !== parent) {
        this.#folder?.close();
        this.#folder = undefined;
        this.#folder = new OpenFolder(parent);
        const { mode } = fstatSync(this.#folder.descriptor);
        if ((mode & OWNER) !== OWNER) {
          fchmodSync(this.#folder.descriptor, (mode & 0o7777) | OWNER);
          if (!this.#modes.has(parent)) this.#modes.set(parent, mode & 0o7777);
        }
      }
      use(this.#folder, basename(path));
    });
  }

  #attempt(path: RawPath, action: () => void): void {
    try {
      action();
    } catch (error) {
      const isSwapped = ['ELOOP', 'ENOTDIR', 'ENOENT', 'EEXIST'].includes(codeOf(error) ?? '');
      // The system's message names the path under /proc.
      const cause = isSwapped ? CHANGED : messageOf(error).replace(/, \w+ '.*'/s, '');
      this.#failed.add(path);
      this.outcome.failed.push({ path, cause });
    }
  }
}

/** Returns its name. It is complete before it takes the file's place. */
function writeDraft(folder: OpenFolder, entry: Entry, bytes: Buffer): RawPath {
  const draft = `.cooper-undo-${randomBytes(6).toString('hex')}`;
  if (isLink(entry)) return (folder.at(draft, (path) => symlinkSync(bytes, path)), draft);
  const descriptor = folder.open(draft, constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL, 0o600);
  try {
    writeFileSync(descriptor, bytes);
    fchmodSync(descriptor, entry.mode & 0o777);
  } catch (error) {
    folder.at(draft, removeFile);
    throw error;
  } finally {
    closeSync(descriptor);
  }
  return draft;
}

/** A file that is replaced loses its mounts. One that is rewritten keeps them. */
function rewrite(folder: OpenFolder, name: RawPath, saved: BigIntStats, entry: Entry, bytes: Buffer): void {
  const withOpen = (flags: number, use: (descriptor: number) => void): void => {
    const descriptor = folder.open(name, flags);
    try {
      const { ino, nlink } = fstatSync(descriptor, { bigint: true });
      if (ino !== saved.ino) throw new Error(CHANGED);
      if (nlink > 1n) throw new Error('it is guarded, and has a second hard link. Stop the barrel first');
      use(descriptor);
    } finally {
      closeSync(descriptor);
    }
  };
  if (!(saved.mode & 0o200n)) withOpen(constants.O_RDONLY, (descriptor) => fchmodSync(descriptor, 0o600));
  withOpen(constants.O_WRONLY, (descriptor) => {
    writeFileSync(descriptor, bytes);
    ftruncateSync(descriptor, bytes.length);
    fchmodSync(descriptor, entry.mode & 0o777);
  });
}
