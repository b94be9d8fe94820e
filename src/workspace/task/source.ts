import { relative } from 'node:path';
import type { Installation } from '../../config/installation.ts';
import { readConsent } from '../../config/project/consent.ts';
import { hiddenPaths } from '../../config/project/hide.ts';
import { loadProject } from '../../config/project/project.ts';
import type { TaskId } from '../../store/commands.ts';
import { checkFolder, whyRefused } from '../refusals.ts';
import { findRoot } from '../repository.ts';
import type { TaskRecord } from './record.ts';

/** What a new task is made from. */
export interface Source extends Pick<TaskRecord, 'name' | 'workspace' | 'root' | 'kind'> {
  /** What `hide` matches, from the root. It is left out, since masking a file is no use once git has a copy. */
  hidden: string[];
  /** The patterns of a trusted `task_files`, which start at the workspace. */
  taskFiles: string[];
}

export async function sourceOf(installation: Installation, { name, workspace }: TaskId): Promise<Source> {
  checkFolder(installation, workspace, []);
  const top = findRoot(workspace);
  const cloned = top !== undefined && !whyRefused(installation, top, []);
  const root = cloned ? top : workspace;
  const found = await Promise.all(
    [...new Set([workspace, root])].map((folder) => hiddenPaths(folder, readConsent(installation, folder)?.hide ?? [])),
  );
  const hidden = found.flat().map(({ path }) => relative(root, path));
  const taskFiles = loadProject(installation, workspace).project?.taskFiles ?? [];
  return { name, workspace, root, kind: cloned ? 'clone' : 'copy', hidden, taskFiles };
}
