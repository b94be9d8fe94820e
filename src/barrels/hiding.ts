/** A project's `hide`: each match is covered by something that cannot be read. */
import { watch } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { hiddenPaths } from '../config/project/project.ts';
import { statNoFollow } from '../files/untrusted.ts';
import type { Mount } from '../runtime/runtime.ts';

export const MASKS = { file: 'hidden-file', folder: 'hidden-folder' };

export interface Hiding {
  /** On the host. For a task it is the clone, which appears at `workspace`. */
  folder: string;
  workspace: string;
  globs: string[];
  generated: string;
}

/** The folders above a match are mounted on themselves, or renaming one would take the file out of its glob. */
export async function hidingMounts({ folder, workspace, globs, generated }: Hiding): Promise<Mount[]> {
  const found = globs.length > 0 ? await hiddenPaths(folder, globs) : [];
  return found.flatMap(({ path, directory }) => {
    const below = relative(folder, resolve(folder, path));
    const mounts = [
      {
        source: join(generated, directory ? MASKS.folder : MASKS.file),
        target: join(workspace, below),
        writable: false,
      },
    ];
    for (let parent = dirname(below); parent !== '.'; parent = dirname(parent)) {
      mounts.unshift({ source: join(folder, parent), target: join(workspace, parent), writable: true });
    }
    return mounts;
  });
}

export interface HiddenListener {
  /** These paths are readable in the barrel until they are mounted. */
  unmasked(mounts: Mount[]): void;
  /** What should be hidden can no longer be found or watched, so the barrel must stop. */
  failed(error: unknown): void;
}

export interface HiddenWatch {
  /** Searches now. Resolves once the listener has been told of all that was found. */
  check(): Promise<void>;
  close(): void;
}

/** An editor saves by rename, which drops the cover. `cover` gets what is bare again, or new beside what is covered. */
export function watchHidden(hiding: Hiding, mounts: Mount[], listener: HiddenListener): HiddenWatch {
  const onHost = ({ target }: Mount): string => join(hiding.folder, relative(hiding.workspace, target));
  const identity = (mount: Mount): string => {
    const stats = statNoFollow(onHost(mount));
    return `${mount.target} ${stats?.ino} ${stats?.birthtimeMs}`;
  };
  let covered = new Set(mounts.map(identity));
  let timer: NodeJS.Timeout | undefined;
  const look = async (): Promise<void> => {
    timer = undefined;
    const now = await hidingMounts(hiding);
    const bare = now.filter((mount) => !covered.has(identity(mount)));
    covered = new Set(now.map(identity));
    if (bare.length > 0) listener.unmasked(bare);
  };
  const folders =
    hiding.globs.length > 0 ? new Set([hiding.folder, ...mounts.map((mount) => dirname(onHost(mount)))]) : [];
  const watchers = [...folders].map((folder) =>
    watch(
      folder,
      (event) => event === 'rename' && (timer ??= setTimeout(() => void look().catch(listener.failed), 20)),
    ).on('error', listener.failed),
  );
  return {
    check: () => look().catch(listener.failed),
    close() {
      clearTimeout(timer);
      watchers.forEach((watcher) => watcher.close());
    },
  };
}
