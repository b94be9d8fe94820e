/** `cooper checkpoint` and `cooper undo`, the same in the supervisor and in a command that runs without one. */
import type { CheckpointView, UndoPreview, UndoResult } from '../../control/requests/checkpoints.ts';
import { UserError } from '../../errors.ts';
import { printable } from '../../text/printable.ts';
import type { UserHistory } from '../../workspace/history/user-history.ts';
import { countChanges, diffTrees } from '../diff.ts';
import { patchOf } from '../patch.ts';
import { scopeOf } from '../scope.ts';
import type { Checkpoint } from '../record.ts';
import type { CheckpointStore, Job, JobOptions } from '../store.ts';
import { isBlob } from '../tree.ts';
import { describeCounts, describeOccasion, plural, shownPath, someOf } from '../words.ts';
import { defaultCheckpoint, findCheckpoint, prepareUndo, scanForUndo } from './choose.ts';
import { describeSkipped, describeSteps } from './describe.ts';
import type { Step } from './plan.ts';
import { restore, type Outcome } from './restore.ts';

export interface UndoHost {
  /** Absent where barrels run with no supervisor: their repository already counts as in use. */
  history?: Pick<UserHistory, 'enter' | 'leave'>;
  /** Surrounds the writing of the files. */
  around?(job: Job, steps: Step[], write: () => Promise<Outcome>): Promise<Outcome>;
}

export function viewOf(checkpoint: Checkpoint): CheckpointView {
  const { number, time, kind, name, files, leftOut, next } = checkpoint;
  const occasion = describeOccasion(checkpoint);
  return { number, time, kind, name, occasion, files, leftOut, after: next && describeCounts(next) };
}

function withStored<T>(store: CheckpointStore, use: (job: Job) => Promise<T>, options: JobOptions): Promise<T> {
  const { workspace, task } = store.place;
  scopeOf(store.surroundings.installation, store.place);
  if (store.exists) return store.withLock(use, options);
  throw new UserError(
    `${task === undefined ? printable(workspace) : `The task ${task}`} has no checkpoint. Cooper takes one when an ` +
      'agent starts, and `cooper checkpoint` takes one now.',
  );
}

/** Oldest first. */
export async function listCheckpoints(store: CheckpointStore, options: JobOptions): Promise<CheckpointView[]> {
  scopeOf(store.surroundings.installation, store.place);
  if (!store.exists) return [];
  const list = async (job: Job): Promise<CheckpointView[]> => {
    const { checkpoints } = job.record;
    const now = await scanForUndo(store, job);
    const chosen = await defaultCheckpoint(store, job, now, false);
    const last = checkpoints.at(-1);
    const since = last && countChanges(await diffTrees(job.objects, job.scope.folder, last.trees, now));
    return checkpoints.map((one) => ({
      ...viewOf(one === last ? { ...one, next: since } : one),
      isDefault: one === chosen,
    }));
  };
  return store.withLock(list, options);
}

/** Undefined if no checkpoint differs from the files as they are. */
export function previewUndo(
  store: CheckpointStore,
  { checkpoint, guarded, patch }: { checkpoint?: string; guarded: boolean; patch: boolean },
  options: JobOptions,
): Promise<UndoPreview | undefined> {
  const preview = async (job: Job): Promise<UndoPreview | undefined> => {
    const { scope, record } = job;
    const named = checkpoint === undefined ? undefined : findCheckpoint(job, checkpoint);
    const now = await scanForUndo(store, job);
    const target = named ?? (await defaultCheckpoint(store, job, now, guarded));
    if (!target) return undefined;
    const { plan } = await prepareUndo(store, job, now, target, guarded);
    const notes = [
      ...(record.restoring === target.number ? ['An earlier undo to this checkpoint did not finish.'] : []),
      ...target.leftOut.map((phrase) => `Not in this checkpoint: ${phrase}.`),
      ...describeSkipped(scope.folder, plan),
      ...(named ? [] : alternativesTo(target, record.checkpoints, store.place.task)),
    ];
    const files = plan.steps.filter(({ git }) => !git);
    return {
      ...{ checkpoint: viewOf(target), rows: describeSteps(scope.folder, plan.steps), notes },
      patch: patch ? (await patchOf(job, files, true)).patch : undefined,
    };
  };
  return withStored(store, preview, options);
}

/** The agent may have gone on for some turns after the one that the user has in mind. */
function alternativesTo(target: Checkpoint, all: Checkpoint[], task: string | undefined): string[] {
  if (target.kind !== 'turn') return [];
  const start = all.findLast(({ kind, number }) => kind === 'start' && number < target.number);
  const removedAfter = ({ next }: Checkpoint): number => next?.removed ?? 0;
  const [deletion] = all
    .filter((one) => one.number >= (start?.number ?? 0) && one.number <= target.number && removedAfter(one) > 0)
    .sort((one, other) => removedAfter(other) - removedAfter(one));
  const goesBack = ({ number }: Checkpoint): string =>
    `\`cooper undo ${number}${task ? ` --task ${task}` : ''}\` goes back to`;
  return [
    ...(deletion && deletion !== target
      ? [`${goesBack(deletion)} before the deletion of ${plural(removedAfter(deletion), 'file')}.`]
      : []),
    ...(start && start !== deletion ? [`${goesBack(start)} ${describeOccasion(start)}.`] : []),
  ];
}

/** What is there now becomes a checkpoint before anything is written, so a crash at any point loses nothing. */
export function undo(
  store: CheckpointStore,
  { number, guarded }: { number: number; guarded: boolean },
  host: UndoHost,
  options: JobOptions,
): Promise<UndoResult> {
  const run = async (job: Job): Promise<UndoResult> => {
    const { scope, record, objects } = job;
    const target = findCheckpoint(job, String(number));
    const { now, plan } = await prepareUndo(store, job, await scanForUndo(store, job), target, guarded);
    const { steps } = plan;
    const ids = new Set(steps.flatMap(({ from, to }) => [from, to].filter(isBlob).map((entry) => entry!.id)));
    if ((await objects.sizes([...ids])).size < ids.size) throw objects.damaged();

    record.restoring = number;
    const before = await store.add(job, { kind: 'undo' }, scope.roots, now);
    const write = (): Promise<Outcome> => restore(objects, steps, (path) => store.fileAt(path)?.stamp);
    const { setAside, failed } = await asBarrel(store, host, () => host.around?.(job, steps, write) ?? write());
    if (failed.length === 0) record.restoring = undefined;
    store.write(job);
    await store.bound(job, false);

    const causes = [...new Set(failed.map(({ cause }) => cause))].slice(0, 5);
    const namesOf = (paths: string[]): string => someOf(paths.map((path) => shownPath(scope.folder, path)));
    const failedBy = (cause: string): string[] => failed.filter((one) => one.cause === cause).map(({ path }) => path);
    return {
      before: before.number,
      notes: setAside.length > 0 ? [`What was in the way, and is in no checkpoint, is now ${namesOf(setAside)}.`] : [],
      problems: causes.map((cause) => `${namesOf(failedBy(cause))}: ${cause.replace(/\.$/, '')}.`),
    };
  };
  return withStored(store, run, options);
}

/** A commit that appears while no barrel runs counts as the user's. Those that an undo brings back may be an agent's. */
async function asBarrel<T>(store: CheckpointStore, { history }: UndoHost, write: () => Promise<T>): Promise<T> {
  if (!history || store.place.task !== undefined) return write();
  const checkout = (): Parameters<UserHistory['enter']>[1] => scopeOf(store.surroundings.installation, store.place);
  const [before, after] = [`undo ${store.folder}`, `undone ${store.folder}`];
  // A repository that git cannot read must not prevent its own repair. Its new refs are then all a barrel's.
  await Promise.allSettled([history.enter(before, checkout())]);
  try {
    return await write();
  } finally {
    // The undo may have brought the repository back, or removed it.
    await history
      .enter(after, checkout(), { adopted: true })
      .finally(() => Promise.all([after, before].map((key) => history.leave(key))));
  }
}
