/** Tells a running barrel's watch which changes to guarded files were an undo's, and not the barrel's. */
import { join } from 'node:path';
import { contentKey } from '../../checkpoints/guarded.ts';
import { isAtOrBelow, toRaw, toText } from '../../checkpoints/raw-path.ts';
import type { Job } from '../../checkpoints/store.ts';
import type { Step } from '../../checkpoints/undo/plan.ts';
import { isHostRun } from '../../protocol/host-run.ts';
import { objectId, readContent } from '../../workspace/history/content.ts';
import { tryStat } from '../../workspace/links.ts';
import { filesAt } from '../git/approved-files.ts';

interface Restoration {
  roots: string[];
  /** Resolves when the files have been written. */
  ended: Promise<unknown>;
  paths: string[];
  gitFolders: Set<string>;
  /** The keys of the contents that need no report. */
  vouched: Set<string>;
}

const MAX_BYTES = 1024 * 1024;
/** What the watch looks at in a git folder. */
const GIT_SETTINGS = ['config', 'config.worktree', 'commondir', 'hooks'];

export class RestoredFiles {
  /** The latest undo in each workspace. */
  readonly #latest = new Map<string, Restoration>();

  during<T>({ scope, record }: Job, steps: Step[], write: () => Promise<T>): Promise<T> {
    const written = write();
    const vouched = steps.filter((step) => step.vouched).map(({ path, to }) => contentKey(path, to!.id));
    this.#latest.set(scope.folder, {
      roots: scope.roots,
      ended: Promise.allSettled([written]),
      paths: steps.filter((step) => step.vouched || !step.to).map(({ path }) => toText(path)),
      gitFolders: new Set(steps.flatMap(({ git }) => (git ? toText(git.folder) : []))),
      vouched: new Set([...record.users, ...vouched]),
    });
    return written;
  }

  /** For a path that the watch is about to report: whether an undo changed it, and all that it holds needs no report. */
  async has(path: string): Promise<boolean> {
    for (const undo of [...this.#latest.values()].filter(({ roots }) =>
      roots.some((root) => isAtOrBelow(path, root)),
    )) {
      if (!undo.paths.some((changed) => isAtOrBelow(changed, path))) continue;
      await undo.ended;
      if (holdsOnlyVouched(undo, path)) return true;
    }
    return false;
  }

  forget(folder: string): void {
    this.#latest.delete(folder);
  }
}

function holdsOnlyVouched({ roots, gitFolders, vouched }: Restoration, path: string): boolean {
  const isGitFolder = gitFolders.has(path) && tryStat(path)?.isDirectory() && !isHostRun(path.slice(roots[0]!.length));
  const isVouched = (file: string): boolean => {
    if (isGitFolder && file.startsWith(`${path}/hooks/`) && file.endsWith('.sample') && tryStat(file)?.isFile())
      return true;
    const content = (tryStat(file)?.size ?? 0) <= MAX_BYTES ? readContent(file) : undefined;
    return content !== undefined && vouched.has(contentKey(toRaw(file), objectId('blob', content.bytes, 40)));
  };
  try {
    const parts = isGitFolder ? GIT_SETTINGS.map((name) => join(path, name)) : [path];
    return parts.every((part) => filesAt(part)?.every(isVouched));
  } catch {
    // What cannot be read is reported.
    return false;
  }
}
