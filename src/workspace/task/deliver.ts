/** Applies a task's work to the user's files or to branches, and says what was done. Every check comes before any write. */
import { relative } from 'node:path';
import type { Installation } from '../../config/installation.ts';
import { messageOf, UserError } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import { printable } from '../../text/printable.ts';
import { planWorkspace } from '../plan.ts';
import { count, fromTop, planFiles, warnOfHostRun } from './apply.ts';
import { branchTip, planRef, shortRef, writeRefs, type RefUpdate } from './branch.ts';
import { Checkout } from './checkout.ts';
import { countCommits } from './count.ts';
import { describeItem, listWords, refOf } from './items.ts';
import { takeLfs } from './lfs-take.ts';
import type { Item } from './listing.ts';
import { branchOf } from './record.ts';
import type { Review } from './review.ts';
import { refuseUnseen, select, type UpdatePart } from './show.ts';
import type { RunScript } from './spool.ts';
import { listPaths, type Change } from './store.ts';
import { writeFiles, writeTrialCopy } from './write.ts';

export interface ApplyOptions {
  branch: boolean;
  /** One item of the other work, and nothing else. */
  only?: string;
}

/** What will be done to one of the user's repositories. */
interface Plan {
  review: Review;
  checkout: Checkout;
  files?: { writes: Change[]; submodules: Change[] };
  branch?: RefUpdate;
  items: (RefUpdate & { item: Item })[];
}

/** Resolves with a few sentences for the user. `update` stores what has been applied. */
export async function deliver(
  installation: Installation,
  reviews: Review[],
  { branch, only }: ApplyOptions,
  { update, run }: { update: UpdatePart; run: RunScript },
): Promise<string> {
  const { name, kind, root } = reviews[0]!.record;
  if (kind === 'copy' && (branch || only !== undefined)) {
    const flag = branch ? '--branch' : '--only';
    throw new UserError(`${name} is a copy of a folder that is no repository. Apply it without ${flag}.`);
  }
  const chosen = only === undefined ? undefined : select(reviews, only);
  await refuseUnseen(reviews, branch, chosen);
  const { guarded, failure } = await guardedPaths(installation, root);
  const plans: Plan[] = [];
  if (chosen) plans.push(await plan(chosen.review, 'items', [chosen.item]));
  for (const review of chosen ? [] : reviews.filter(hasWork)) {
    plans.push(await plan(review, branch ? 'branch' : 'files', kind === 'copy' ? [] : review.items));
  }
  for (const one of plans) await prepare(one, run);
  // Submodules first, so that no branch names a commit which its submodule lacks.
  for (const one of plans.toReversed()) await carryOut(one, update);

  const paths = (await Promise.all(plans.map(changedPaths))).flat();
  const sentences = [
    ...(chosen ? [] : await describeMain(plans, branch)),
    ...plans.flatMap(describeItems),
    ...(chosen ? [] : describeLeft(reviews)),
  ];
  return sentences.join(' ') + warnOfHostRun(paths, guarded) + (paths.length > 0 ? failure : '');
}

/** A submodule that the task left alone is not opened, so the user may have removed it. */
const hasWork = ({ record, work, items }: Review): boolean =>
  !record.path ||
  Boolean(record.applied) ||
  work.changes.length + items.length > 0 ||
  (work.head ?? record.base) !== record.base;

async function plan(review: Review, mode: 'files' | 'branch' | 'items', items: Item[]): Promise<Plan> {
  const { record, store, work } = review;
  const checkout = await Checkout.open(record, store);
  const result: Plan = { review, checkout, items: [] };
  if (mode === 'files') result.files = await planFiles(record, store, checkout, work.files);
  // The outer repository names a submodule's commits, so those are brought even when its files are.
  const hasCommits =
    mode === 'files' && record.path && (await countCommits(store, work.head, [...review.userRefs.values()])) > 0;
  const id = mode === 'branch' || hasCommits ? await branchTip(review, checkout) : undefined;
  if (id)
    result.branch = await planRef(review, checkout, {
      ref: `refs/heads/${branchOf(record)}`,
      id,
      ours: record.branched?.commit,
    });
  for (const item of items) {
    const ref = refOf(record, item);
    result.items.push({
      item,
      ...(await planRef(review, checkout, { ref, id: item.id, ours: record.brought?.[ref] })),
    });
  }
  return result;
}

const refsOf = ({ branch, items }: Plan): RefUpdate[] => [...(branch ? [branch] : []), ...items];

/** It adds LFS objects to the user's store, which changes nothing that the user sees. */
async function prepare(one: Plan, run: RunScript): Promise<void> {
  const { review, checkout, files: { writes = [] } = {} } = one;
  await takeLfs(review, checkout, { tips: refsOf(one).map(({ id }) => id), writes }, run);
  if (writes.length > 0) await writeTrialCopy(checkout, review.store, writes);
}

async function carryOut(one: Plan, update: UpdatePart): Promise<void> {
  const { review, checkout, files, branch, items } = one;
  const { record, store, work } = review;
  await writeRefs(review, checkout, refsOf(one));
  if (branch) update(record.path, { branched: { work: work.files, commit: branch.id } });
  if (items.length > 0)
    update(record.path, {
      brought: { ...record.brought, ...Object.fromEntries(items.map(({ ref, id }) => [ref, id])) },
    });
  if (!files) return;
  if (files.writes.length > 0) await writeFiles(checkout, store, files.writes);
  update(record.path, { applied: work.files });
}

/** From the top of the task. */
async function changedPaths({ review: { record, store }, files, branch }: Plan): Promise<string[]> {
  const changes =
    files?.writes ?? (branch ? await store.changes(record.base ?? (await store.tree(undefined, [])), branch.id) : []);
  return changes.map(({ path }) => fromTop(record, path));
}

async function describeMain(plans: Plan[], asBranch: boolean): Promise<string[]> {
  const { name } = plans[0]!.review.record;
  const written = plans.flatMap(({ files }) => files?.writes ?? []).length;
  const sentences = written > 0 ? [`Applied ${name}: ${count(written, 'file')} changed.`] : [];
  for (const {
    review: { record, store },
    branch,
  } of plans) {
    if (!branch) continue;
    const commits = count(await countCommits(store, branch.id, [record.base]), 'commit');
    const place = record.path && ` of the submodule ${printable(record.path)}`;
    sentences.push(`The branch ${branchOf(record)}${place} has the work of ${name}, in ${commits}.`);
  }
  const moved = plans.flatMap(({ review, files }) =>
    (files?.submodules ?? []).map(
      ({ path, after }) => `${listPaths([fromTop(review.record, path)])} (${after?.id.slice(0, 12) ?? 'removed'})`,
    ),
  );
  if (moved.length > 0)
    sentences.push(`These submodules stay at your commit, and the task has them at another: ${listWords(moved)}.`);
  if (sentences.length > 0 || plans.some(({ items }) => items.length > 0)) return sentences;
  return [`The task ${name} has nothing ${asBranch ? 'to put on a branch' : 'new to apply'}.`];
}

function describeItems({ review: { record }, items }: Plan): string[] {
  const brought = items.map(({ item, ref }) => `${describeItem(record, item)} as ${shortRef(ref)}`);
  return brought.length > 0 ? [`Brought ${listWords(brought)}.`] : [];
}

function describeLeft(reviews: Review[]): string[] {
  const left = reviews.flatMap(({ record, items, unread }) => [
    ...(record.kind === 'copy' ? items : []).map((item) => `${describeItem(record, item)} (merge it in the task)`),
    ...unread,
  ]);
  return left.length > 0 ? [`Still only in the task: ${listWords(left)}.`] : [];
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
