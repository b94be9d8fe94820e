/** Counts a task's work: what it has changed, and what removing it would lose. */
import { createHash } from 'node:crypto';
import type { TaskView } from '../../store/barrels.ts';
import { printable } from '../../text/printable.ts';
import { count } from './apply.ts';
import { describeItem, listWords } from './items.ts';
import { pointersOf } from './lfs.ts';
import type { TaskRecord } from './record.ts';
import type { Review } from './review.ts';
import type { Store } from './store.ts';

export type Changes = NonNullable<TaskView['changes']>;

export interface Losses {
  /** Such as "2 commits and 3 changed files". Undefined when nothing would be lost. */
  summary: string | undefined;
  /** Identifies exactly this work, for the `expect` option of `Tasks.remove`. */
  token: string;
}

/** The commits of `head` that are in none of `excluded`. */
export async function countCommits(
  store: Store,
  head: string | undefined,
  excluded: (string | undefined)[],
): Promise<number> {
  return head ? Number(await store.walk(['--count'], [head], excluded)) : 0;
}

/** How many files differ from what the user has applied, to files or to a branch. */
async function countUnappliedFiles({ record, store, work }: Review): Promise<number> {
  const applied = [record.applied ?? record.start, record.branched?.work ?? []].flat();
  const differences = await Promise.all(applied.map((commit) => store.changes(commit, work.files)));
  return Math.min(...differences.map((changes) => changes.length));
}

/** The same, less those that are in a commit which the user or a remote has. */
async function countUnsavedFiles(review: Review): Promise<number> {
  const { record, store, work, userRefs } = review;
  const unapplied = await countUnappliedFiles(review);
  if (unapplied === 0 || !work.head || work.head === record.base) return unapplied;
  if ((await countCommits(store, work.head, [...userRefs.values(), ...work.pushed])) > 0) return unapplied;
  const touched = new Set(work.changes.map(({ path }) => path));
  const uncommitted = (await store.changes(work.head, work.files)).filter(({ path }) => touched.has(path));
  return Math.min(unapplied, uncommitted.length);
}

const wasApplied = (record: TaskRecord): boolean => Boolean(record.applied ?? record.branched);
const sum = (numbers: number[]): number => numbers.reduce((total, number) => total + number, 0);

export async function countChanges(reviews: Review[]): Promise<Changes> {
  const parts = await Promise.all(
    reviews.map(async (review) => {
      const { record, store, work } = review;
      return {
        summary: await store.text(['diff-tree', '-r', '-M', '--shortstat', record.start, work.files]),
        commits: await countCommits(store, work.head, [record.base]),
        unapplied: await countUnappliedFiles(review),
      };
    }),
  );
  const number = (word: string): number =>
    sum(parts.map(({ summary }) => Number(new RegExp(`(\\d+) ${word}`).exec(summary)?.[1] ?? 0)));
  const other = sum(reviews.map(({ items, unread }) => items.length + unread.length));
  const isTaken = reviews.some(({ record }) => wasApplied(record));
  return {
    files: number('file'),
    added: number('insertion'),
    removed: number('deletion'),
    commits: sum(parts.map(({ commits }) => commits)),
    applied: isTaken && other + sum(parts.map(({ unapplied }) => unapplied)) === 0,
    ...(other > 0 && { other }),
  };
}

async function lossesOf(review: Review): Promise<string[]> {
  const { record, store, work, saved, items, unread } = review;
  const files = await countUnsavedFiles(review);
  // Committing files that the user has already applied adds nothing to lose. Another commit may name a submodule's.
  const commits = files > 0 || !wasApplied(record) || record.path ? await countCommits(store, work.head, saved) : 0;
  const tips = [...(files + commits > 0 ? [work.files] : []), ...items.map(({ id }) => id)];
  const objects = work.lfs.length > 0 && tips.length > 0 ? await pointersOf(store, tips, [record.start, ...saved]) : [];
  const counted = Object.entries({ commit: commits, 'changed file': files, 'LFS object': objects.length });
  const place = record.path && ` in ${printable(record.path)}`;
  return [
    ...counted.flatMap(([noun, number]) => (number > 0 ? count(number, noun) + place : [])),
    ...items.map((item) => describeItem(record, item)),
    ...unread,
  ];
}

export async function countLosses(reviews: Review[]): Promise<Losses> {
  const losses = (await Promise.all(reviews.map(lossesOf))).flat();
  if (losses.length === 0) return { summary: undefined, token: 'none' };
  // The id of the work's commit depends on every file and on the task's history, and on nothing else.
  const ids = reviews.map(({ work, items, unread }) => [work.files, work.head, items, unread]);
  return { summary: listWords(losses), token: createHash('sha256').update(JSON.stringify(ids)).digest('hex') };
}
