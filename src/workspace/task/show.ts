/** What `diff` shows of a task, and whether `apply` would now take more than that. */
import { UserError } from '../../errors.ts';
import { printable } from '../../text/printable.ts';
import { count } from './apply.ts';
import { countCommits } from './count.ts';
import { describeItem, listWords, selectorOf } from './items.ts';
import type { Item } from './listing.ts';
import type { Progress } from './record.ts';
import type { Review } from './review.ts';

export interface TaskDiff {
  /** `git apply` takes it. */
  patch: Buffer;
  /** Printable lines on the work that the patch does not hold. */
  notes: string[];
}

export type UpdatePart = (path: string, change: Partial<Progress>) => void;

const MAX_DIFF_BYTES = 64 << 20;

function patchOf({ record: { path }, store }: Review, from: string, to: string): Promise<Buffer> {
  // Git puts no prefix on the paths of a rename.
  const options = path ? ['--no-renames', `--src-prefix=a/${path}/`, `--dst-prefix=b/${path}/`] : ['-M'];
  const args = ['-c', 'core.quotePath=false', 'diff-tree', '-p', ...options, '--binary', from, to];
  return store.run(args, { maxBytes: MAX_DIFF_BYTES });
}

/** The item that `--only` names. One that the user already has can be named too. */
export function select(reviews: Review[], only: string): { review: Review; item: Item } {
  const all = reviews.flatMap((review) => review.work.items.map((item) => ({ review, item })));
  const found = all.find(({ review, item }) => selectorOf(review.record, item) === only);
  if (found) return found;
  const names = reviews.flatMap(({ record, items }) => items.map((item) => selectorOf(record, item)));
  const rest =
    names.length > 0 ? `Choose from ${listWords(names)}.` : 'It has no work beyond its files and current branch.';
  throw new UserError(`The task ${reviews[0]!.record.name} has nothing named ${printable(only)}. ${rest}`);
}

export async function showItem(reviews: Review[], only: string, update: UpdatePart): Promise<TaskDiff> {
  const { review, item } = select(reviews, only);
  const { record, store, work, userRefs } = review;
  const empty = await store.tree(undefined, []);
  const parentsOf = async (id: string): Promise<string[]> =>
    (await store.text(['rev-parse', `${id}^@`])).split('\n').filter(Boolean);
  const patches: Buffer[] = [];
  if (item.kind === 'stash') {
    // A stash keeps untracked files in its third parent.
    const [base = empty, , untracked] = await parentsOf(item.id);
    patches.push(await patchOf(review, base, item.id), ...(untracked ? [await patchOf(review, empty, untracked)] : []));
  } else {
    const theirs = [...userRefs].flatMap(([ref, id]) => (record.brought?.[ref] ? [] : id));
    const oldest = (await store.walk(['--first-parent'], [item.id], [record.base, work.head, ...theirs])).at(-1);
    if (oldest) patches.push(await patchOf(review, (await parentsOf(oldest))[0] ?? empty, item.id));
  }
  update(record.path, { shown: { ...record.shown, items: { ...record.shown?.items, [item.label]: item.id } } });
  const patch = Buffer.concat(patches);
  return { patch, notes: patch.length > 0 ? [] : [`No file differs in ${describeItem(record, item)}.`] };
}

export async function showAll(reviews: Review[], update: UpdatePart): Promise<TaskDiff> {
  const { name } = reviews[0]!.record;
  const patches: Buffer[] = [];
  const notes: string[] = [];
  for (const review of reviews) {
    const { record, store, work, items, unread } = review;
    const patch = await patchOf(review, record.start, work.files);
    patches.push(patch);
    const commits = record.path || patch.length === 0 ? await countCommits(store, work.head, [record.base]) : 0;
    const place = record.path ? `in the submodule ${printable(record.path)}` : 'that together change no file';
    if (commits > 0) notes.push(`${count(commits, 'commit')} ${place}`);
    for (const item of items)
      notes.push(`${describeItem(record, item)}: cooper diff ${name} --only ${selectorOf(record, item)}`);
    notes.push(...unread);
  }
  for (const { record, work, items } of reviews) {
    update(record.path, {
      shown: {
        files: work.files,
        head: work.head,
        items: Object.fromEntries(items.map(({ label, id }) => [label, id])),
      },
    });
  }
  const lines = notes.length > 0 ? [`The task ${name} also has:`, ...notes.map((note) => `  ${note}`)] : [];
  return { patch: Buffer.concat(patches), notes: lines };
}

/** Once the user has looked at a task, `apply` takes nothing that was not shown. `only` narrows it to one item. */
export async function refuseUnseen(
  reviews: Review[],
  branch: boolean,
  only?: { review: Review; item: Item },
): Promise<void> {
  if (!reviews.some(({ record }) => record.shown)) return;
  const unseen: string[] = [];
  for (const { record, store, work, items } of only ? [{ ...only.review, items: [only.item] }] : reviews) {
    const shown = record.shown?.files ?? record.start;
    if (!only) {
      const place = record.path && ` in ${printable(record.path)}`;
      const files = (await store.changes(shown, work.files)).length;
      // A submodule's commits are brought in either case.
      const commits = branch || record.path ? await countCommits(store, work.head, [shown, record.shown?.head]) : 0;
      if (commits > 0) unseen.push(count(commits, 'commit') + place);
      if (files > 0) unseen.push(count(files, 'changed file') + place);
    }
    const changed = items.filter(({ label, id }) => record.shown?.items[label] !== id);
    unseen.push(...changed.map((item) => describeItem(record, item)));
  }
  if (unseen.length === 0) return;
  const { name } = reviews[0]!.record;
  throw new UserError(
    `Nothing was applied, because ${name} has more than its last diff showed: ${listWords(unseen)}. ` +
      `Read \`cooper diff ${name}\`, and apply again.`,
  );
}
