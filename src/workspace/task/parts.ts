/** A task's repositories: its own, and each submodule that it was given. Each has its own store and progress. */
import { join, relative } from 'node:path';
import type { Progress, TaskRecord } from './record.ts';
import { Store } from './store.ts';

/** A task's record, with the `root` and the commits of one of its repositories. */
export interface Part extends TaskRecord {
  /** From the top of the clone. Empty for the task's own repository. */
  path: string;
  /** From the barrel's working folder to the top of the clone. */
  top: string;
  /** A submodule's, from the top of the clone. */
  gitFolder?: string;
}

/** The task's own repository comes first. */
export function partsOf(record: TaskRecord): Part[] {
  const { version, name, workspace, root, kind, place, createdAt, submodules = [] } = record;
  const top = relative(workspace, root) || '.';
  const shared = { version, name, workspace, kind, place, createdAt, submodules, top };
  return [
    { ...record, path: '', top },
    ...submodules.map((submodule) => ({ ...shared, ...submodule, root: join(root, submodule.path) })),
  ];
}

/** `index` is the part's, as `partsOf` orders them. */
export const storeOf = (folder: string, index: number, signal?: AbortSignal): Store =>
  new Store(index === 0 ? folder : join(folder, 'submodules', String(index)), signal);

/** The given submodules inside a part, from its top. */
export const innerSubmodules = ({ path, submodules = [] }: Part): string[] =>
  submodules.flatMap((one) =>
    !path ? one.path : one.path.startsWith(`${path}/`) ? one.path.slice(path.length + 1) : [],
  );

export function withProgress(record: TaskRecord, path: string, change: Partial<Progress>): TaskRecord {
  if (!path) return { ...record, ...change };
  return { ...record, submodules: record.submodules?.map((one) => (one.path === path ? { ...one, ...change } : one)) };
}
