/** Collects the work of all of a task's repositories, with that of worktrees which only an agent's barrel can see. */
import { isInside } from '../../files/untrusted.ts';
import { printable } from '../../text/printable.ts';
import { partsOf, storeOf } from './parts.ts';
import type { TaskRecord } from './record.ts';
import { reviewPart, type Review } from './review.ts';
import type { RunScript } from './spool.ts';

export interface Barrels {
  /** Runs bash in the review barrel. */
  run: RunScript;
  /** Has the agents' barrels commit their worktrees' files. Resolves with whether every one of them did. */
  saveWorktrees(): Promise<boolean>;
}

export async function collect(
  folder: string,
  record: TaskRecord,
  barrels: Barrels,
  signal: AbortSignal,
): Promise<Review[]> {
  const reviewAll = async (): Promise<Review[]> => {
    const reviews: Review[] = [];
    for (const [index, part] of partsOf(record).entries())
      reviews.push(await reviewPart(part, storeOf(folder, index, signal), barrels.run));
    return reviews;
  };
  const first = await reviewAll();
  if (first.every(({ work }) => work.outside.length === 0)) return first;
  const isComplete = await barrels.saveWorktrees();
  const reviews = await reviewAll();
  for (const { work, unread } of isComplete ? [] : reviews) {
    // A barrel's /tmp ends with it, so nothing is left there to lose.
    for (const path of work.outside.filter((one) => !isInside(one, '/tmp'))) {
      unread.push(
        `any uncommitted files of the worktree ${printable(path)} (start the task's barrels, so that Cooper can read them)`,
      );
    }
  }
  return reviews;
}
