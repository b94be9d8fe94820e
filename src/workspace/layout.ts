import { dirname, relative } from 'node:path';
import { UserError } from '../errors.ts';
import { ensureBelow, isInside } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import type { Mount } from '../runtime/runtime.ts';
import { look, trace } from './links.ts';
import { linkRefusal } from './repository.ts';

const MAX_GUARDED = 1000;

interface Guard {
  /** What to create if there is nothing. Otherwise a missing path is only watched. */
  make?: 'file' | 'folder';
  /** Watch a link that a barrel could change, where a git guard would refuse it. */
  allowLinks?: boolean;
}

/** Collects what a barrel may write and what it may only read, and turns that into mounts. */
export class Layout {
  /** Paths that cannot be mounted, being links or missing, so that a change can only be reported. */
  readonly watched = new Set<string>();
  readonly #readOnly = new Set<string>();
  readonly #areas: string[] = [];

  /** Lets the barrel write in a real folder. */
  open(folder: string): void {
    if (!this.isWritable(folder)) this.#areas.push(folder);
  }

  isWritable(path: string): boolean {
    return this.#areaOf(path) !== undefined;
  }

  /** Makes what `path` leads to read-only, if a barrel could write it. Returns its real path. */
  guard(base: string, path: string, { make, allowLinks }: Guard = {}): string {
    const { real, links } = trace(base, path);
    for (const link of links.filter((each) => this.isWritable(each))) {
      if (!allowLinks) throw linkRefusal(link);
      this.watched.add(link);
    }
    const area = this.#areaOf(real);
    if (area === undefined || area === real) return real;
    if (make && !look(real)) create(area, real, make);
    const found = look(real);
    if (found?.isFile() || found?.isDirectory()) this.#readOnly.add(real);
    else this.watched.add(real);
    if (this.#readOnly.size > MAX_GUARDED) {
      throw new UserError(
        `${printable(area)} has more than ${MAX_GUARDED} git files to guard, which is the limit. ` +
          'Remove worktrees and submodules that you do not use, or work in a task.',
      );
    }
    return real;
  }

  /** Parents first. Each folder above a guarded path is a mount too, or the barrel could rename it and make another. */
  mounts(): Mount[] {
    const writable = new Map(this.#areas.map((area) => [area, true]));
    for (const path of [...this.#areas, ...this.#readOnly]) {
      const area = this.#areaOf(dirname(path));
      if (area === undefined) continue;
      for (let above = dirname(path); above !== area; above = dirname(above)) writable.set(above, true);
      writable.set(path, !this.#readOnly.has(path));
    }
    return [...writable.keys()].sort().map((path) => ({ source: path, target: path, writable: writable.get(path)! }));
  }

  #areaOf(path: string): string | undefined {
    for (let above = path; above !== '/'; above = dirname(above)) {
      if (this.#readOnly.has(above)) return undefined;
      if (this.#areas.includes(above)) return above;
    }
    return undefined;
  }

  /** Whether guarding this folder would take the whole of an open one with it. */
  holdsArea(folder: string): boolean {
    return this.isWritable(folder) && this.#areas.some((area) => isInside(area, folder));
  }
}

function create(area: string, path: string, kind: 'file' | 'folder'): void {
  try {
    ensureBelow(area, relative(area, path), kind);
  } catch (error) {
    // A repository that the user cannot write is still usable, and the path is watched.
    if (error instanceof UserError) throw error;
  }
}
