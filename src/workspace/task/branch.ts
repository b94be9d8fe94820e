/** Brings a task's commits into the user's repository, as branches and tags. No file of the user's changes. */
import { UserError } from '../../errors.ts';
import { printable } from '../../text/printable.ts';
import { trustedRepository, type Checkout } from './checkout.ts';
import type { Part } from './parts.ts';
import type { Review } from './review.ts';
import { COOPER_AUTHOR, type Store } from './store.ts';
import { refuseTaskFiles } from './task-files.ts';
import type { Work } from './work.ts';

export interface RefUpdate {
  ref: string;
  id: string;
  /** What the ref holds now, or an empty string. */
  existing: string;
}

export const shortRef = (ref: string): string => ref.replace(/^refs\/(heads|tags)\//, '');

/** The last commit of the task's branch, or undefined if the task has nothing to put on one. */
export async function branchTip({ record, store, work }: Review, checkout: Checkout): Promise<string | undefined> {
  const { branched } = record;
  const isSame = branched?.work === work.files && !work.absent;
  const commit = isSame ? branched.commit : work.fetched && (await lastCommit(record, store, work, checkout));
  return commit === record.base ? undefined : commit;
}

/** Throws unless `ref` can be set to `id`. `ours` is what this task last put there, which alone is ever replaced. */
export async function planRef(
  review: Review,
  checkout: Checkout,
  { ref, id, ours }: { ref: string; id: string; ours?: string },
): Promise<RefUpdate> {
  const { record, store } = review;
  const [noun, name] = [ref.startsWith('refs/tags/') ? 'tag' : 'branch', shortRef(ref)];
  const subject = `The ${noun} ${name}${record.path && ` of ${printable(record.path)}`}`;
  const rename = `Rename it${noun === 'branch' ? ' with `git branch -m`' : ''}, and apply again.`;
  trustedRepository(record.root, [ref, `logs/${ref}`, 'packed-refs']);
  // Writing a symbolic ref would move the branch that it names.
  if ((await checkout.tryRun(['symbolic-ref', '--quiet', ref])).code === 0) {
    throw new UserError(
      `${subject} is an alias of another. Delete it with \`git symbolic-ref -d ${ref}\`, and apply again.`,
    );
  }
  const existing = review.userRefs.get(ref) ?? '';
  if (existing === id) return { ref, id, existing };
  const inTheWay = [...review.userRefs.keys()].find((one) => ref.startsWith(`${one}/`) || one.startsWith(`${ref}/`));
  if (inTheWay) throw new UserError(`${subject} cannot be made beside ${printable(shortRef(inTheWay))}. ${rename}`);
  if (existing && existing !== ours) {
    const isAhead = noun === 'branch' && (await store.tryRun(['merge-base', '--is-ancestor', existing, id])).code === 0;
    if (!isAhead) throw new UserError(`${subject} has commits that the task lacks. ${rename}`);
  }
  if (String(await checkout.run(['worktree', 'list', '--porcelain'])).includes(`\nbranch ${ref}\n`)) {
    throw new UserError(`${subject} is checked out. Switch to another branch, and apply again.`);
  }
  await refuseTaskFiles(review, id, subject);
  return { ref, id, existing };
}

/** Sets all the refs or none. It does without `git fetch`, which a repository's settings can make run a program. */
export async function writeRefs(review: Review, checkout: Checkout, updates: RefUpdate[]): Promise<void> {
  const changed = updates.filter(({ id, existing }) => id !== existing);
  if (changed.length === 0) return;
  const revisions = [...changed.map(({ id }) => id), ...[...review.userRefs.values()].map((id) => `^${id}`), ''];
  const pack = await review.store.run(['pack-objects', '--quiet', '--revs', '--stdout'], {
    input: revisions.join('\n'),
    maxBytes: 1 << 30,
  });
  const objects = pack.readUInt32BE(8);
  if (objects > 0) await checkout.run(['index-pack', '--stdin'], pack);
  const commands = changed.map(({ ref, id, existing }) =>
    existing ? `update ${ref} ${id} ${existing}\n` : `create ${ref} ${id}\n`,
  );
  await checkout.run(
    ['update-ref', '--no-deref', '-m', `cooper apply ${review.record.name}`, '--stdin'],
    commands.join(''),
  );
}

/** The task's own last commit, or one on top of it with what the task left uncommitted. */
async function lastCommit(record: Part, store: Store, work: Work, checkout: Checkout): Promise<string | undefined> {
  const empty = await store.tree(undefined, []);
  const touched = new Set(work.changes.map(({ path }) => path));
  const initial = await store.changes(record.base ?? empty, record.start);
  // The user's own uncommitted files stay off the branch, unless the task worked on them.
  const userFiles = new Set(initial.map(({ path }) => path).filter((path) => !touched.has(path)));
  const uncommitted = (await store.changes(work.head ?? empty, work.staged)).filter(({ path }) => !userFiles.has(path));
  if (uncommitted.length === 0) return work.head;

  // Git fails here if the user has set no name, and the commit is then Cooper's.
  const identity = /^(.+) <(.*)>/.exec(String((await checkout.tryRun(['var', 'GIT_AUTHOR_IDENT'])).stdout));
  const [name, email] = [
    identity?.[1] ?? COOPER_AUTHOR.GIT_AUTHOR_NAME,
    identity?.[2] ?? COOPER_AUTHOR.GIT_AUTHOR_EMAIL,
  ];
  const author = {
    GIT_AUTHOR_NAME: name,
    GIT_AUTHOR_EMAIL: email,
    GIT_COMMITTER_NAME: name,
    GIT_COMMITTER_EMAIL: email,
  };
  return store.commit(
    await store.tree(work.head, uncommitted),
    work.head,
    `Uncommitted work of the task ${record.name}`,
    author,
  );
}
