/** What checkpoints and undo must know of the barrels that have a folder. */
import { join, relative } from 'node:path';
import { foldersOf, keyOf } from '../barrels/identity.ts';
import { knownBarrels, type BarrelRecord } from '../barrels/record.ts';
import type { Installation } from '../config/installation.ts';
import { hideMatcher } from '../config/project/hide.ts';
import { statNoFollow } from '../files/untrusted.ts';
import type { Scope } from './scope.ts';
import { isAtOrBelow } from './raw-path.ts';

export type RunningRecord = Pick<BarrelRecord, 'workspace' | 'startedAt' | 'mounts' | 'hide'>;

export interface Barrels {
  /** Whether any has the folder, if only to read. */
  any: boolean;
  /** When the first of those that can write it started. */
  since: number | undefined;
  /** Whether one has a mount at this path of the host, which a rename would drop. */
  isMounted(path: string): boolean;
  isHidden(path: string, isFolder: boolean): boolean;
}

export const canWrite = ({ mounts }: Pick<RunningRecord, 'mounts'>, folder: string): boolean =>
  mounts.some(({ source, writable }) => writable && (isAtOrBelow(source, folder) || isAtOrBelow(folder, source)));

export const canSee = ({ mounts }: Pick<RunningRecord, 'mounts'>, folder: string): boolean =>
  mounts.some(({ source }) => isAtOrBelow(source, folder) || isAtOrBelow(folder, source));

export function barrelsOver({ roots }: Scope, running: RunningRecord[]): Barrels {
  const records = running.filter((record) => roots.some((root) => canSee(record, root)));
  const writers = records.filter((record) => roots.some((root) => canWrite(record, root)));
  const onHost = ({ mounts }: RunningRecord, path: string): string => {
    const clone = mounts.find((mount) => mount.clone);
    return clone ? join(clone.source, relative(clone.target, path)) : path;
  };
  const mounted = new Set(records.flatMap((record) => record.mounts.map(({ target }) => onHost(record, target))));
  const hidings = records
    .filter(({ hide }) => hide.length > 0)
    .map((record) => ({ folder: onHost(record, record.workspace), matches: hideMatcher(record.hide) }));
  return {
    any: records.length > 0,
    since: writers.length > 0 ? Math.min(...writers.map(({ startedAt }) => startedAt)) : undefined,
    isMounted: (path) => mounted.has(path),
    isHidden: (path, isFolder) =>
      hidings.some(({ folder, matches }) => {
        const names = path.startsWith(`${folder}/`) ? path.slice(folder.length + 1).split('/') : [];
        return names.some((_, last) =>
          matches(names.slice(0, last + 1).join('/'), isFolder || last < names.length - 1),
        );
      }),
  };
}

/** With no supervisor to ask. Barrels outlive one that crashes, and a barrel's /tmp is there until it is stopped. */
export const survivingBarrels = (installation: Installation): RunningRecord[] =>
  knownBarrels(installation).flatMap(({ run, ...id }) =>
    run && statNoFollow(foldersOf(installation, keyOf(id)).tmp) ? [{ ...id, ...run }] : [],
  );
