/** Which paths a barrel cannot write or read, as its mounts tell. */
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { HOME } from '../../../../src/protocol/barrel-paths.ts';
import { HOST_RUN } from '../../../../src/protocol/host-run.ts';

export interface Mount {
  target: string;
  readOnly: boolean;
  hidden: boolean;
}

const BARRELS_OWN = ['/', '/tmp', HOME];

export const isInside = (path: string, folder: string): boolean =>
  path === folder || path.startsWith(folder === '/' ? '/' : `${folder}/`);

export function parseMounts(mountinfo: string): Mount[] {
  const lines = mountinfo.split('\n').filter(Boolean);
  return lines.map((line) => {
    const [, , , source = '', target = '', options = ''] = line.split(' ');
    const readOnly = options.split(',').includes('ro');
    return {
      target: target.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8))),
      readOnly,
      hidden: readOnly && /\/hidden-(file|folder)$/.test(source),
    };
  });
}

export const readMounts = (): Mount[] => parseMounts(readFileSync('/proc/self/mountinfo', 'utf8'));

/** The protected paths of one work tree: read-only, hidden, or guarded as soon as they exist. All paths are absolute. */
export class Protection {
  /** The masks in the work tree. */
  readonly hidden: string[];
  /** The topmost protected paths in the work tree, leaving aside a read-only top. */
  readonly roots: string[];
  readonly #mounts: Map<string, Mount>;
  readonly #hostRun: string[];

  constructor(mounts: Mount[], { top, common }: { top: string; common: string }) {
    this.#mounts = new Map(mounts.map((mount) => [mount.target, mount]));
    const all = [...this.#mounts.values()].filter(({ target }) => !isInside(target, common));
    const inner = all.filter(({ target }) => target !== top && isInside(target, top));
    const [workspace] = all
      .filter(({ target, readOnly }) => !readOnly && !BARRELS_OWN.includes(target))
      .filter(({ target }) => isInside(top, target) || (this.isReadOnly(top) && isInside(target, top)))
      .sort((a, b) => a.target.length - b.target.length);
    // Only the user's own repository has its git folder mounted. In a task's clone nothing is guarded.
    const isGuarded = workspace && this.#mounts.has(common);
    this.#hostRun = isGuarded ? HOST_RUN.map(({ path }) => join(workspace.target, path)) : [];
    this.hidden = inner.filter(({ hidden }) => hidden).map(({ target }) => target);
    const readOnly = inner.filter((mount) => mount.readOnly).map(({ target }) => target);
    this.roots = [...new Set([...readOnly, ...this.#hostRun])].filter(
      (path) => path !== top && isInside(path, top) && path !== join(top, '.git'),
    );
  }

  isReadOnly(path: string): boolean {
    return this.#mountAbove(path)?.readOnly ?? false;
  }

  isHidden(path: string): boolean {
    return this.#mountAbove(path)?.hidden ?? false;
  }

  /** Whether only the host may create, change or delete a file there. */
  covers(path: string): boolean {
    const mount = this.#mountAbove(path);
    if (mount?.readOnly) return true;
    // A writable mount inside a guarded folder, such as `.husky/_`, is the barrel's own.
    const isGuarded = (other: string): boolean => isInside(path, other) && !isInside(mount?.target ?? '/', other);
    return this.#hostRun.some((other) => isGuarded(other) || isInside(other, path));
  }

  /** Whether it is protected, or is a folder above what is. */
  touches(path: string): boolean {
    return this.covers(path) || this.roots.some((root) => isInside(root, path));
  }

  /** A file cannot be renamed from one mount to another. */
  spansMounts(paths: string[]): boolean {
    return new Set(paths.map((path) => this.#mountAbove(dirname(path)))).size > 1;
  }

  #mountAbove(path: string): Mount | undefined {
    return this.#mounts.get(path) ?? (path === '/' ? undefined : this.#mountAbove(dirname(path)));
  }
}
