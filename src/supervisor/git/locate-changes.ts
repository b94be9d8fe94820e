/** Checks the paths that a barrel wants changed, and finds out who can safely write each. */
import { dirname, join, normalize, relative } from 'node:path';
import { UserError } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import type { FileChange } from '../../protocol/git.ts';
import type { Mount } from '../../runtime/runtime.ts';
import { blobIds, readContent, type Content } from '../../workspace/history/content.ts';
import { resolveLinks, tryStat } from '../../workspace/links.ts';
import type { WorkspaceView } from '../fleet/workspace-view.ts';

export interface LocatedChange {
  /** On the host. */
  path: string;
  /** As the barrel sees it. */
  target: string;
  content: Content | undefined;
  current: Content | undefined;
  /**
   * `file`: it is a read-only mount. `folder`: it lies in one. Either way no barrel can change the path to it.
   * `none`: the barrel can write there, so the host must not.
   */
  lock: 'file' | 'folder' | 'none';
  hidden: boolean;
}

export const hostPathOf = ({ folder, hiding }: WorkspaceView, target: string): string =>
  join(folder, relative(hiding.workspace, target));

/** The top of what a barrel may ask to change, as the barrel sees it. */
export const topOf = ({ plan, hiding }: WorkspaceView): string => plan?.repository?.root ?? hiding.workspace;

/** The mounts that a barrel really has. */
export class MountTable {
  readonly #mounts: Map<string, Mount>;

  constructor(view: WorkspaceView, isMounted: (target: string) => boolean) {
    this.#mounts = new Map(view.mounts.filter(({ target }) => isMounted(target)).map((mount) => [mount.target, mount]));
  }

  /** The nearest at or above `path`. */
  holding(path: string): Mount | undefined {
    return this.#mounts.get(path) ?? (path === '/' ? undefined : this.holding(dirname(path)));
  }

  /** Whether the barrel can rename neither this folder nor one above it, and so cannot put a link in its place. */
  isFixed(folder: string): boolean {
    const mount = this.holding(folder);
    return !mount || ((mount.target === folder || !mount.writable) && this.isFixed(dirname(folder)));
  }
}

export function locateChanges(view: WorkspaceView, mounts: MountTable, changes: FileChange[]): LocatedChange[] {
  if (new Set(changes.map(({ path }) => path)).size < changes.length) throw new UserError('A path is named twice.');

  return changes.map(({ path: target, file, before }) => {
    checkPath(view, target);
    const path = hostPathOf(view, target);
    const mount = mounts.holding(target);
    const isLocked = mount?.writable === false;
    if (isLocked && !mounts.isFixed(dirname(target)))
      throw new UserError(
        `${target} is hidden, in a folder that the barrel could replace. Ask the user to restart the barrel.`,
      );
    if (resolveLinks('/', dirname(path)).links.length > 0)
      throw new UserError(`${target} lies behind a link. Ask the user to change it.`);
    const hidden = isLocked && view.masks.some((mask) => !mask.writable && mask.target === mount.target);
    const content = file && { kind: file.kind, bytes: Buffer.from(file.base64, 'base64') };
    const current = readContent(path);
    // Of a hidden file the barrel learns nothing, not even whether a guess is right.
    const isAsExpected = current && before ? blobIds(current, before.length).includes(before) : !current && !before;
    if (!hidden && !isAsExpected) throw new UserError(`${target} has just been changed by someone else. Try again.`);
    if (content && mount?.target === target && isLocked && tryStat(path)?.isDirectory())
      throw new UserError(`${target} is a read-only folder, which cannot become a file. Ask the user to change it.`);
    const lock = !isLocked ? 'none' : mount.target === target ? 'file' : 'folder';
    return { path, target, content, current, lock, hidden };
  });
}

function checkPath(view: WorkspaceView, target: string): void {
  const top = topOf(view);
  const isPlain = target.startsWith('/') && normalize(target) === target && !/[\0]|\/$/.test(target);
  if (!isPlain || target === top || !isInside(target, top))
    throw new UserError(`${target} is not a file of the workspace.`);
  // As git itself refuses them: HFS+ ignores some characters, and NTFS knows .git by other names.
  const names = relative(top, target)
    .split('/')
    .map((name) => name.replace(/\p{Cf}/gu, ''));
  const isGits = names.some((name) => /^(\.git[. ]*|git~1)$/i.test(name));
  const folded = target.toLowerCase();
  if (isGits || view.plan?.gitFolders.some((folder) => isInside(folded, folder.toLowerCase())))
    throw new UserError(`${target} is one of git's own files. Change it with git.`);
}
