/** Which folders a workspace's or a task's checkpoints cover. */
import { join } from 'node:path';
import type { Installation } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import { checkFolder, whyRefused } from '../workspace/refusals.ts';
import { findRoot, openRepository, type Repository } from '../workspace/repository.ts';
import { readRecord, taskFolder } from '../workspace/task/record.ts';
import type { Place } from './location.ts';

export interface Scope {
  /** On the host: the workspace, or a task's clone. */
  folder: string;
  isTask: boolean;
  /** The workspace's, as a barrel gets it. The host never looks into a task's. */
  repository?: Repository;
  /** `folder`, and the git folder if it lies outside, where a barrel can write too. */
  roots: string[];
}

export class OnRemoteEngine extends UserError {}

export function scopeOf(installation: Installation, { workspace, task }: Place): Scope {
  if (task === undefined) {
    checkFolder(installation, workspace, []);
    const repository = repositoryOf(installation, workspace);
    const outside = repository && !isInside(repository.common, workspace) ? [repository.common] : [];
    return { folder: workspace, isTask: false, repository, roots: [workspace, ...outside] };
  }
  const parent = taskFolder(installation, { workspace, name: task });
  const record = readRecord(parent);
  if (!record) throw new UserError(`${printable(workspace)} has no task named ${task}. Start it with --task.`);
  if (record.place !== 'local')
    throw new OnRemoteEngine(
      `The task ${task} is on a remote engine, where Cooper takes no checkpoints. ` +
        `Your own files change only with \`cooper apply ${task}\`.`,
    );
  const folder = join(parent, 'clone');
  return { folder, isTask: true, roots: [folder] };
}

function repositoryOf(installation: Installation, folder: string): Repository | undefined {
  const root = findRoot(folder);
  if (root === undefined || whyRefused(installation, root, [])) return undefined;
  try {
    const repository = openRepository(root);
    return typeof repository === 'string' || whyRefused(installation, repository.common, []) ? undefined : repository;
  } catch (error) {
    // A barrel has made `.git` a link, which is one of the things to undo.
    if (error instanceof UserError) return undefined;
    throw error;
  }
}
