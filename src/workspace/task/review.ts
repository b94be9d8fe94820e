/** Counts a task's work: what it has changed, and what removing it would lose. */
import type { TaskView } from '../../store/barrels.ts';
import { count } from './apply.ts';
import type { TaskRecord } from './record.ts';
import type { Store } from './store.ts';
import type { Work } from './work.ts';

/** A task whose current work has been fetched into its store. */
export interface Review {
  record: TaskRecord;
  store: Store;
  work: Work;
}

export type Changes = NonNullable<TaskView['changes']>;

export interface Losses {
  /** Such as "2 commits and 3 changed files". Undefined when nothing would be lost. */
  summary: string | undefined;
  /** Identifies exactly this work, for the `expect` option of `Tasks.remove`. */
  token: string;
}

/** The commits of `head` that are in none of `excluded`. */
export async function countCommits(store: Store, head: string, excluded: (string | undefined)[]): Promise<number> {
  return Number(await store.text(['rev-list', '--count', head, ...excluded.flatMap((id) => (id ? `^${id}` : []))]));
}

/** How many files differ from what the user has applied, to files or to a branch. */
async function countUnappliedFiles({ record, store, work }: Review): Promise<number> {
  const applied = [record.applied ?? record.start, record.branched?.work ?? []].flat();
  const differences = await Promise.all(applied.map((commit) => store.changes(commit, work.files)));
  return Math.min(...differences.map((changes) => changes.length));
}

const wasApplied = (record: TaskRecord): boolean => Boolean(record.applied ?? record.branched);

export async function countChanges(review: Review): Promise<Changes> {
  const { record, store, work } = review;
  const summary = await store.text(['diff-tree', '-r', '-M', '--shortstat', record.start, work.files]);
  const number = (word: string): number => Number(new RegExp(`(\\d+) ${word}`).exec(summary)?.[1] ?? 0);
  return {
    files: number('file'),
    added: number('insertion'),
    removed: number('deletion'),
    commits: work.head ? await countCommits(store, work.head, [record.base]) : 0,
    applied: wasApplied(record) && (await countUnappliedFiles(review)) === 0,
  };
}

export async function countLosses(review: Review): Promise<Losses> {
  const { record, store, work } = review;
  const files = await countUnappliedFiles(review);
  const known = [record.base, record.applied, record.branched?.work];
  // Committing files that the user has already applied adds nothing to lose.
  const commits = work.head && (files > 0 || !wasApplied(record)) ? await countCommits(store, work.head, known) : 0;
  const parts = [commits > 0 ? count(commits, 'commit') : [], files > 0 ? count(files, 'changed file') : []].flat();
  // The id of the work's commit depends on every file and on the task's history, and on nothing else.
  return parts.length > 0 ? { summary: parts.join(' and '), token: work.files } : { summary: undefined, token: 'none' };
}
