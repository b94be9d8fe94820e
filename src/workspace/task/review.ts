/** Collects a task's work, repository by repository, and finds what of it exists nowhere else. */
import { UserError } from '../../errors.ts';
import { printable } from '../../text/printable.ts';
import { Checkout } from './checkout.ts';
import { refOf } from './items.ts';
import type { Item } from './listing.ts';
import type { Part } from './parts.ts';
import type { RunScript } from './spool.ts';
import type { Store } from './store.ts';
import { fetchWork, type Work } from './work.ts';

/** One of a task's repositories, whose current work has been fetched into its store. */
export interface Review {
  record: Part;
  store: Store;
  work: Work;
  /** The refs of the user's repository, by their full names. */
  userRefs: Map<string, string>;
  /** Commits whose history the user has, has taken, or can get from a remote. */
  saved: (string | undefined)[];
  /** The other work that the user neither has nor has taken. */
  items: Item[];
  /** Work that Cooper knows of and cannot bring, each as a printable phrase with its remedy. */
  unread: string[];
}

export async function reviewPart(record: Part, store: Store, run: RunScript): Promise<Review> {
  const work = await fetchWork(record, store, run);
  const userRefs = await readUserRefs(record, store);
  const taken = [record.applied, record.branched?.work, ...Object.values(record.brought ?? {})];
  const saved = [record.base, ...taken, ...userRefs.values(), ...work.pushed];
  const inside = (path: string): string => printable(record.path ? `${record.path}/${path}` : path);
  const unread = [
    ...work.incomplete.map((path) => `the work in ${inside(path)}, a shallow or partial clone (push it from the task)`),
    ...(work.problem ? [`other work that could not be read (${work.problem.replace(/\.$/, '')})`] : []),
  ];
  // A tag counts by itself, as a name for a commit that may well be saved.
  const isNewTag = (item: Item): boolean =>
    item.kind === 'tag' &&
    ![userRefs.get(`refs/tags/${item.name}`), record.brought?.[refOf(record, item)]].includes(item.id);
  const items = [...(await unsavedCommits(store, work, saved)), ...work.items.filter(isNewTag)];
  return { record, store, work, userRefs, saved, items, unread };
}

async function readUserRefs(record: Part, store: Store): Promise<Map<string, string>> {
  if (record.kind === 'copy') return new Map();
  try {
    const checkout = await Checkout.open(record, store);
    const lines = String(await checkout.run(['for-each-ref', '--format=%(refname) %(objectname)'])).split('\n');
    return new Map(lines.filter(Boolean).map((line) => line.split(' ') as [string, string]));
  } catch (error) {
    store.signal?.throwIfAborted();
    // A repository that is gone or cannot be trusted has saved nothing, so more counts as a loss. `apply` says why.
    if (error instanceof UserError) return new Map();
    throw error;
  }
}

async function unsavedCommits(store: Store, work: Work, saved: Review['saved']): Promise<Item[]> {
  const commits = work.items.filter(({ kind }) => kind !== 'tag');
  const unsavedOf = async (items: Item[], covered: Item[]): Promise<Item[]> => {
    if (items.length === 0) return [];
    const excluded = [...saved, work.head, ...covered.map(({ id }) => id)];
    const unsaved = new Set(
      await store.walk(
        [],
        items.map(({ id }) => id),
        excluded,
      ),
    );
    return items.filter(({ id }) => unsaved.has(id));
  };
  const hasName = ({ kind }: Item): boolean => kind === 'branch' || kind === 'stash';
  const named = await unsavedOf(commits.filter(hasName), []);
  // A clean worktree or a detached HEAD adds nothing to a branch that has its commit.
  return [
    ...named,
    ...(await unsavedOf(
      commits.filter((item) => !hasName(item)),
      named,
    )),
  ];
}
