/** Applies a task's work to the user's files or to a branch, and says what was done. */
import { relative } from 'node:path';
import type { Installation } from '../../config/installation.ts';
import { messageOf } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import { planWorkspace } from '../plan.ts';
import { applyFiles, count, warnOfHostRun } from './apply.ts';
import { applyBranch } from './branch.ts';
import { branchOf, type TaskRecord } from './record.ts';
import { countCommits, type Review } from './review.ts';
import { listPaths } from './store.ts';

type UpdateRecord = (change: Partial<TaskRecord>) => void;

interface Delivery {
  message: string;
  /** The files that it changed. */
  paths: string[];
}

/** Resolves with a sentence or two for the user. `update` stores what has been applied. */
export async function deliver(
  installation: Installation,
  review: Review,
  branch: boolean,
  update: UpdateRecord,
): Promise<string> {
  const { guarded, failure } = await guardedPaths(installation, review.record.root);
  const { message, paths } = await (branch ? toBranch : toFiles)(review, update);
  return message + warnOfHostRun(paths, guarded) + (paths.length > 0 ? failure : '');
}

async function toFiles({ record, store, work }: Review, update: UpdateRecord): Promise<Delivery> {
  const { written, submodules } = await applyFiles(record, store, work.files);
  update({ applied: work.files });
  const skipped = submodules.length > 0 ? ` These submodules were left as they are: ${listPaths(submodules)}.` : '';
  const outcome =
    written.length === 0
      ? `The task ${record.name} has nothing new to apply.`
      : `Applied ${record.name}: ${count(written.length, 'file')} changed.`;
  return { message: outcome + skipped, paths: written };
}

async function toBranch({ record, store, work }: Review, update: UpdateRecord): Promise<Delivery> {
  const commit = await applyBranch(record, store, work);
  if (!commit) return { message: `The task ${record.name} has nothing to put on a branch.`, paths: [] };
  update({ branched: { work: work.files, commit } });
  const commits = count(await countCommits(store, commit, [record.base]), 'commit');
  const changes = await store.changes(record.base ?? (await store.tree(undefined, [])), commit);
  return {
    message: `The branch ${branchOf(record)} has the work of ${record.name}, in ${commits}.`,
    paths: changes.map(({ path }) => path),
  };
}

/** The hooks and settings that this repository keeps among its files. They only feed a warning, so a failure is one too. */
async function guardedPaths(installation: Installation, root: string): Promise<{ guarded: string[]; failure: string }> {
  try {
    const plan = await planWorkspace(installation, root, { forbidden: [] });
    const inside = [...plan.guarded, ...plan.watched].filter((path) => isInside(path, root));
    return { guarded: inside.map((path) => relative(root, path)), failure: '' };
  } catch (error) {
    const failure = ` Cooper could not tell whether any is a git hook or setting, so read the diff: ${messageOf(error)}`;
    return { guarded: [], failure };
  }
}
