/** Reads the user's files through the user's links, never through a barrel's, and remembers what it looked at. */
import { closeSync, constants, fstatSync, openSync, readFileSync, statSync, type Stats } from 'node:fs';
import { UserError } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import { isMissing, isUnreachable, resolveLinks, tryStat } from '../workspace/links.ts';

const MAX_FILE_BYTES = 64 * 1024 * 1024;

/** A folder that a barrel can write, or once could. */
export interface WritableFolder {
  path: string;
  /** It has files that its barrels may not see. */
  hides: boolean;
}

export interface Found {
  real: string;
  stats: Stats;
}

export const stampOf = ({ ino, size, mtimeMs, ctimeMs }: Stats): string => `${ino}:${size}:${mtimeMs}:${ctimeMs}`;

type Stamp = Pick<Stats, 'ino' | 'size' | 'mtimeMs' | 'ctimeMs'> | undefined;

const isSame = (a: Stamp, b: Stamp): boolean =>
  a?.ino === b?.ino && a?.size === b?.size && a?.mtimeMs === b?.mtimeMs && a?.ctimeMs === b?.ctimeMs;

function stampAt(path: string): Stamp {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats && { ino: stats.ino, size: stats.size, mtimeMs: stats.mtimeMs, ctimeMs: stats.ctimeMs };
  } catch (error) {
    if (isMissing(error) || isUnreachable(error)) return undefined;
    throw error;
  }
}

/** Tells, with one `stat` a path, whether reading again would give the same. */
export class Stamps {
  readonly #stamps = new Map<string, Stamp>();

  add(path: string): void {
    if (!this.#stamps.has(path)) this.#stamps.set(path, stampAt(path));
  }

  areCurrent(): boolean {
    for (const [path, stamp] of this.#stamps) if (!isSame(stampAt(path), stamp)) return false;
    return true;
  }
}

export class HostFiles {
  readonly stamps = new Stamps();

  constructor(private readonly writable: WritableFolder[]) {}

  /** The folders, of those that barrels can write, that hold this path. */
  writableAround(real: string): WritableFolder[] {
    return this.writable.filter(({ path }) => real.startsWith(path) && isInside(real, path));
  }

  /** A barrel that can write `from`, a link or a file that names a path, must gain nothing that it cannot read. */
  mayLead(from: string, to: string): boolean {
    return this.writableAround(from).every(({ path, hides }) => !hides && isInside(to, path));
  }

  /** A link on the way to `path` that a barrel may have made. */
  plantedLink(path: string): string | undefined {
    const { real, links } = resolveLinks('/', path);
    return links.find((link) => !this.mayLead(link, real));
  }

  /** Undefined if nothing is there. */
  find(path: string, watch = true): Found | undefined {
    if (watch) this.stamps.add(path);
    const { real, links } = resolveLinks('/', path);
    const planted = links.find((link) => !this.mayLead(link, real));
    if (planted) throw new UserError(`a barrel may have made the link ${planted}. Put the file itself there`);
    const stats = tryStat(real);
    return stats && { real, stats };
  }

  /** An entry of a folder that was found. It spares resolving the folder's links again. */
  findIn(folder: Found, name: string, watch: boolean): Found | undefined {
    const real = `${folder.real}/${name}`;
    if (watch) this.stamps.add(real);
    const stats = tryStat(real);
    return stats?.isSymbolicLink() ? this.find(real, false) : stats && { real, stats };
  }

  read({ real, stats }: Found): Buffer {
    if (!stats.isFile()) throw new UserError('it is not a regular file');
    if (stats.size > MAX_FILE_BYTES) throw new UserError('it is over the limit of 64 MB');
    const descriptor = openSync(real, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW);
    try {
      // A running barrel could have put a link in the place of a folder above the file.
      const isSwapped =
        this.writableAround(real).length > 0 &&
        (resolveLinks('/', real).links.length > 0 || tryStat(real)?.ino !== fstatSync(descriptor).ino);
      if (isSwapped) throw new UserError('it was replaced while it was read');
      return readFileSync(descriptor);
    } finally {
      closeSync(descriptor);
    }
  }
}
