/** Which of the differences from a checkpoint an undo takes back, and why it leaves the others. */
import { dirname, join } from 'node:path';
import { diffTrees, type Change, type Trees } from '../diff.ts';
import { haveSameEntries } from '../git-index.ts';
import { contentKey, isGuarded, isSampleHook, runsNothing } from '../guarded.ts';
import { isAtOrBelow, toText, type RawPath } from '../raw-path.ts';
import type { Checkpoint } from '../record.ts';
import type { CheckpointStore, Job } from '../store.ts';
import { isBlob, isFile, isFolder, reasonOf } from '../tree.ts';
import { otherCheckouts } from './other-checkouts.ts';

export interface Step extends Change {
  /** A running barrel may have a mount on it, so the file is rewritten and not replaced. */
  inPlace?: boolean;
  /** A guarded file whose content is the user's, or runs nothing. */
  vouched?: boolean;
}

/**
 * `unsaved`: no checkpoint has what is there now. `guarded`: a barrel may have written it, and the host would run it.
 * `in use`: a running barrel's guards depend on it. `shared`: it is another worktree's.
 */
export type Skip = 'unsaved' | 'guarded' | 'in use' | 'shared';

export interface Plan {
  /** Parents first. */
  steps: Step[];
  skipped: { change: Change; why: Skip }[];
}

/** What git rewrites by itself, or an editor's fetch does. */
const INCIDENTAL = /^(FETCH_HEAD|ORIG_HEAD|COMMIT_EDITMSG|gc\..*|(objects|logs|refs\/remotes)(\/.*)?)$/s;
const MAX_SETTINGS_BYTES = 64 * 1024;
const MAX_SETTINGS_FILES = 500;

const isObject = ({ git }: Change): boolean =>
  git?.path.startsWith('objects/') === true && !git.path.includes('/info/');

export async function planUndo(
  store: CheckpointStore,
  job: Job,
  now: Trees,
  target: Checkpoint,
  withGuarded: boolean,
): Promise<Plan> {
  const { scope, barrels, objects } = job;
  const wanted = Object.fromEntries(Object.entries(target.trees).filter(([root]) => root in now));
  const changes = await diffTrees(objects, scope.folder, now, wanted);
  const vouched = await vouchedFor(store, job, changes);
  const others = otherCheckouts(scope);
  // A pack that the checkpoint lacks may since have been rewritten into those that are there now.
  const incomplete = new Set(changes.filter((one) => isObject(one) && reasonOf(one.to)).map(({ git }) => git!.folder));
  const { common, gitFolder, root } = scope.repository ?? {};
  const anchors = [common, gitFolder].flatMap((one) =>
    one ? [one, ...['config', 'config.worktree', 'hooks', 'commondir', 'gitdir'].map((name) => join(one, name))] : [],
  );
  anchors.push(join(root ?? scope.folder, '.git'), join(scope.folder, '.husky/_'));

  const judge = (change: Change): Step | Skip | undefined => {
    const { from, to, git } = change;
    if (reasonOf(to)) return undefined;
    const why = reasonOf(from);
    if (why === 'worktree') return 'shared';
    if (why && (!to || (isFolder(to) && (why === 'dependencies' || why === 'ignored')))) return 'unsaved';
    if (from && others?.owns(change.path)) return 'shared';
    const path = toText(change.path);
    if (!to && isObject(change) && (incomplete.has(git!.folder) || (others && isAtOrBelow(path, others.objects))))
      return undefined;
    const guarded = isGuarded(scope, change);
    if (guarded && !withGuarded && !vouched.has(change)) return 'guarded';
    const step = { ...change, vouched: vouched.has(change) };
    if (!barrels.any) return step;
    const isMounted = barrels.isMounted(path);
    if (!to) return isMounted && anchors.includes(path) ? 'in use' : step;
    const isHidden = barrels.isHidden(path, isFolder(to));
    if (isFile(from) && isFile(to)) return { ...step, inPlace: isMounted || isHidden || guarded };
    if (isFolder(from) && isFolder(to)) return step;
    // A hidden file that came back would be readable until its mask was mounted.
    return isHidden || (isMounted && from) ? 'in use' : step;
  };

  const plan: Plan = { steps: [], skipped: [] };
  const [staying, blocked] = [new Set<RawPath>(), new Set<RawPath>()];
  for (const change of changes) {
    const verdict = blocked.has(dirname(change.path)) ? null : judge(change);
    if (verdict && typeof verdict === 'object') plan.steps.push(verdict);
    else {
      if (verdict) plan.skipped.push({ change, why: verdict });
      if (isFolder(change.to) && !isFolder(change.from)) blocked.add(change.path);
      if (change.from) for (let at = change.path; at !== '/' && !staying.has(at); at = dirname(at)) staying.add(at);
    }
  }
  plan.steps = plan.steps.filter(({ path, to }) => to || !staying.has(path));
  return plan;
}

async function vouchedFor(
  store: CheckpointStore,
  { scope, record, objects }: Job,
  all: Change[],
): Promise<Set<Change>> {
  const users = new Set(record.users);
  const guarded = all.filter((change) => isGuarded(scope, change));
  const vouched = new Set(guarded.filter((one) => isSampleHook(one) || users.has(contentKey(one.path, one.to!.id))));
  const gits = guarded.filter((one) => !vouched.has(one) && (one.git || one.path.endsWith('/.git')));
  const sizes = await objects.sizes(gits.map(({ to }) => to!.id));
  const small = gits.filter(({ to }) => sizes.get(to!.id)! <= MAX_SETTINGS_BYTES).slice(0, MAX_SETTINGS_FILES);
  for await (const [change, bytes] of objects.readEach(small, ({ to }) => to!.id))
    if (await runsNothing(scope, store.surroundings.installation.home, change, bytes!)) vouched.add(change);
  return vouched;
}

/** The folders that the checkpoint has, and that a scan now leaves out. */
export const outgrown = ({ skipped }: Plan): RawPath[] =>
  skipped.filter(({ why, change }) => why === 'unsaved' && change.to).map(({ change }) => change.path);

/** Whether a plan takes back anything that a person would call a change. A `git status` or a fetch is none. */
export async function isSubstantial({ objects }: Job, { steps }: Plan): Promise<boolean> {
  // Anything that has gone is a loss, and so is an object that was overwritten.
  const isLoss = (step: Step): boolean => !step.from || (isObject(step) && step.to !== undefined);
  const rest = steps.filter((step) => !step.git || !INCIDENTAL.test(step.git.path) || isLoss(step));
  const isIndex = ({ git, from, to }: Step): boolean => git?.path === 'index' && isBlob(from) && isBlob(to);
  if (!rest.every(isIndex)) return true;
  for (const { from, to } of rest) {
    const contents = await objects.read([from!.id, to!.id]);
    if (!haveSameEntries(contents.get(from!.id)!, contents.get(to!.id)!)) return true;
  }
  return false;
}
