/** Which checkpoint the user means. */
import { UserError } from '../../errors.ts';
import { statNoFollow } from '../../files/untrusted.ts';
import { canonical } from '../../config/installation.ts';
import { printable } from '../../text/printable.ts';
import type { Trees } from '../diff.ts';
import type { RawPath } from '../raw-path.ts';
import type { Checkpoint } from '../record.ts';
import type { CheckpointStore, Job } from '../store.ts';
import { isSubstantial, outgrown, planUndo, type Plan } from './plan.ts';

/** Each finds the folders inside those of the round before. */
const MAX_ROUNDS = 20;

/** An agent can change which git folder a workspace has, so those of earlier checkpoints are scanned too. */
export function scanForUndo(store: CheckpointStore, job: Job): Promise<Trees> {
  const earlier = job.record.checkpoints.flatMap(({ trees }) => Object.keys(trees));
  const isThere = (root: string): boolean => canonical(root) === root && !!statNoFollow(root)?.isDirectory();
  return store.scan(job, [...new Set([...job.scope.roots, ...[...new Set(earlier)].filter(isThere)])]);
}

/** A folder that the checkpoint has may since have been ignored, or marked as a cache. It is saved too, so that it can be restored. */
export async function prepareUndo(
  store: CheckpointStore,
  job: Job,
  scanned: Trees,
  target: Checkpoint,
  withGuarded: boolean,
): Promise<{ now: Trees; plan: Plan }> {
  const keep: RawPath[] = [];
  for (let now = scanned, round = 1; ; round++) {
    const plan = await planUndo(store, job, now, target, withGuarded);
    const more = outgrown(plan).filter((path) => !keep.includes(path));
    if (more.length === 0 || round === MAX_ROUNDS) return { now, plan };
    keep.push(...more);
    now = await store.scan(job, Object.keys(now), keep);
  }
}

/** By its number or name. Of several with one name, the newest. */
export function findCheckpoint({ record }: Job, wanted: string): Checkpoint {
  const found = record.checkpoints.findLast(({ number, name }) => wanted === String(number) || wanted === name);
  if (found) return found;
  throw new UserError(
    `There is no checkpoint ${printable(wanted)}. \`cooper undo --list\` shows those that there are.`,
  );
}

/**
 * The newest that differs from `now`, since the turn after a mistake has a checkpoint too. After an undo, that is the one
 * from just before it. An undo that was interrupted goes on.
 */
export async function defaultCheckpoint(
  store: CheckpointStore,
  job: Job,
  now: Trees,
  withGuarded: boolean,
): Promise<Checkpoint | undefined> {
  const { checkpoints, restoring } = job.record;
  const unfinished = checkpoints.filter(({ number }) => number === restoring);
  for (const checkpoint of [...unfinished, ...checkpoints.toReversed()]) {
    const plan = await planUndo(store, job, now, checkpoint, withGuarded);
    // To pass over one whose only difference is guarded would take back more than the user expects.
    if (plan.skipped.some(({ why }) => why === 'guarded') || outgrown(plan).length > 0) return checkpoint;
    if (checkpoint.kind === 'undo' ? plan.steps.length > 0 : await isSubstantial(job, plan)) return checkpoint;
  }
  return undefined;
}
