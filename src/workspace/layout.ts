import { dirname, relative } from 'node:path';
import { codeOf, UserError } from '../errors.ts';
import { ensureBelow, isInside } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import type { Mount } from '../runtime/runtime.ts';
import { tryStat, resolveLinks } from './links.ts';
import { linkRefusal } from './repository.ts';

const MAX_GUARDED = 1000;

interface GuardOptions {
  /** What to create if there is nothing. Otherwise a missing path is only watched. */
  make?: 'file' | 'folder';
  /** Only watch a link on the way that a barrel could change. Otherwise such a link is refused. */
  allowLinks?: boolean;
}

/** Collects what a barrel may write and what it may only read, and turns that into mounts. */
export class Layout {
  /** Paths that cannot be mounted, being links or missing, so that a change can only be reported. */
  readonly watched = new Set<string>();
  readonly #readOnly = new Set<string>();
  /** The folders that are mounted writable: the workspace, and a git folder outside it. */
  readonly #roots: string[] = [];

  /** Lets the barrel write in a real folder. */
  addWritable(folder: string): void {
    if (!this.isWritable(folder)) this.#roots.push(folder);
  }

  isWritable(path: string): boolean {
    return this.#writableRootOf(path) !== undefined;
  }

  /** Whether it lies in a writable root, be it read-only or not. */
  isInRoot(path: string): boolean {
    return this.#roots.some((root) => isInside(path, root));
  }

  /** Makes what `path` leads to read-only, if a barrel could write it. Returns its real path. */
  guard(base: string, path: string, { make, allowLinks }: GuardOptions = {}): string {
    const { real, links } = resolveLinks(base, path);
    for (const link of links.filter((each) => this.isWritable(each))) {
      if (!allowLinks) throw linkRefusal(link);
      this.watched.add(link);
    }
    const root = this.#writableRootOf(real);
    if (root === undefined || root === real) return real;
    if (make && !tryStat(real)) createPlaceholder(root, real, make);
    const found = tryStat(real);
    if (found?.isFile() || found?.isDirectory()) this.#readOnly.add(real);
    else this.watched.add(real);
    if (this.#readOnly.size > MAX_GUARDED) {
      throw new UserError(
        `${printable(root)} has more than ${MAX_GUARDED} git files to guard, which is the limit. ` +
          'Remove worktrees and submodules that you do not use, or work in a task.',
      );
    }
    return real;
  }

  /** Parents first. Each folder above a guarded path is a mount too, or the barrel could rename it and make another. */
  mounts(): Mount[] {
    const writable = new Map(this.#roots.map((root) => [root, true]));
    for (const path of [...this.#roots, ...this.#readOnly]) {
      const root = this.#writableRootOf(dirname(path));
      if (root === undefined) continue;
      for (let above = dirname(path); above !== root; above = dirname(above)) writable.set(above, true);
      writable.set(path, !this.#readOnly.has(path));
    }
    return [...writable.keys()].sort().map((path) => ({ source: path, target: path, writable: writable.get(path)! }));
  }

  #writableRootOf(path: string): string | undefined {
    for (let above = path; above !== '/'; above = dirname(above)) {
      if (this.#readOnly.has(above)) return undefined;
      if (this.#roots.includes(above)) return above;
    }
    return undefined;
  }

  /** Whether making this folder read-only would do the same to a whole writable root. */
  holdsWritableRoot(folder: string): boolean {
    return this.isWritable(folder) && this.#roots.some((root) => isInside(root, folder));
  }
}

/** Creates an empty file or folder to mount. It never replaces anything, and follows no link. */
function createPlaceholder(root: string, path: string, kind: 'file' | 'folder'): void {
  try {
    ensureBelow(root, relative(root, path), kind);
  } catch (error) {
    // EEXIST: another barrel's start has just made it. The others: a repository that the user cannot write is still
    // usable, and the missing path is watched instead.
    if (!['EEXIST', 'EACCES', 'EPERM', 'EROFS'].includes(codeOf(error) ?? '')) throw error;
  }
}
