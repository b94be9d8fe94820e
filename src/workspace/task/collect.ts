/** Collects the work of all of a task's repositories, with that of worktrees which only an agent's barrel can see. */
import { allOrThrow } from '../../async/all-or-throw.ts';
import { messageOf } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import { printable } from '../../text/printable.ts';
import { partsOf, storeOf } from './parts.ts';
import type { TaskRecord } from './record.ts';
import { reviewPart, type Review } from './review.ts';
import type { RunScript } from './spool.ts';

export interface Barrels {
  /** Runs bash in the review barrel. */
  run: RunScript;
  /** Has the agents' barrels commit their worktrees' files. Resolves with false if one of them is stopped. */
  saveWorktrees(): Promise<boolean>;
}

const CONCURRENT_SUBMODULES = 4;

async function reviewAll(folder: string, record: TaskRecord, run: RunScript, signal: AbortSignal): Promise<Review[]> {
  const reviews: Review[] = [];
  const queue = [...partsOf(record).entries()];
  const next = async (): Promise<void> => {
    const [index, part] = queue.shift()!;
    reviews[index] = await reviewPart(part, storeOf(folder, index, signal), run);
  };
  // The first starts the barrel, and fails alone if that cannot be done.
  await next();
  await allOrThrow(
    Array.from({ length: CONCURRENT_SUBMODULES }, async () => {
      while (queue.length > 0) await next();
    }),
  );
  return reviews;
}

export const hasOutsideWorktrees = (reviews: Review[]): boolean => reviews.some(({ work }) => work.outside.length > 0);

export async function collect(
  folder: string,
  record: TaskRecord,
  barrels: Barrels,
  signal: AbortSignal,
): Promise<Review[]> {
  const first = await reviewAll(folder, record, barrels.run, signal);
  if (!hasOutsideWorktrees(first)) return first;
  let failure: string | undefined;
  const allRan = await barrels.saveWorktrees().catch((error: unknown) => {
    signal.throwIfAborted();
    failure = messageOf(error).replace(/\.$/, '');
    return false;
  });
  const reviews = await reviewAll(folder, record, barrels.run, signal);
  const reason = failure ?? "start the task's barrels, so that Cooper can read them";
  for (const { work, unread } of allRan ? [] : reviews) {
    // A stopped barrel's /tmp is gone, so nothing is left there to lose.
    for (const path of work.outside.filter((one) => failure || !isInside(one, '/tmp'))) {
      unread.push(`any uncommitted files of the worktree ${printable(path)} (${reason})`);
    }
  }
  return reviews;
}
