/** Brings a task's work into the user's repository as a branch. No file of the user's changes. */
import { UserError } from '../../errors.ts';
import { stderrTail } from '../git.ts';
import { Checkout, trustedRepository } from './checkout.ts';
import { branchOf, type TaskRecord } from './record.ts';
import { COOPER_AUTHOR, type Store } from './store.ts';
import type { Work } from './work.ts';

/** Returns the branch's last commit, or undefined if the task has nothing to put on one. */
export async function applyBranch(record: TaskRecord, store: Store, work: Work): Promise<string | undefined> {
  if (record.kind === 'copy') {
    throw new UserError(`${record.name} is a copy of a folder that is no repository. Apply it without --branch.`);
  }
  const checkout = new Checkout(record, store);
  const { branched } = record;
  const commit = branched?.work === work.files ? branched.commit : await lastCommit(record, store, work, checkout);
  if (commit === undefined || commit === record.base) return undefined;

  const branch = branchOf(record);
  const ref = `refs/heads/${branch}`;
  trustedRepository(record.root, [ref, `logs/${ref}`, 'packed-refs']);
  // Writing a symbolic ref would move the branch that it names.
  if ((await checkout.tryRun(['symbolic-ref', '--quiet', ref])).code === 0) {
    throw new UserError(
      `The branch ${branch} is an alias of another. Delete it with \`git symbolic-ref -d ${ref}\`, and apply again.`,
    );
  }
  const existing = String((await checkout.tryRun(['rev-parse', '--verify', '--quiet', ref])).stdout).trim();
  if (existing === commit) return commit;
  // Only what this task put there is ever replaced.
  const isOurs = existing === branched?.commit;
  if (existing && !isOurs && (await store.tryRun(['merge-base', '--is-ancestor', existing, commit])).code !== 0) {
    throw new UserError(
      `The branch ${branch} has commits that the task lacks. Rename it with \`git branch -m\`, and apply again.`,
    );
  }
  await store.run(['update-ref', ref, commit]);
  const options = ['--quiet', '--keep', '--no-tags', '--no-recurse-submodules', '--no-write-fetch-head', '--no-prune'];
  const refspec = `${isOurs ? '+' : ''}${ref}:${ref}`;
  const { code, stderr } = await checkout.tryRun([
    '-c',
    'protocol.file.allow=always',
    'fetch',
    ...options,
    store.path,
    refspec,
  ]);
  if (code !== 0) {
    const remedy = /checked out|current branch/.test(stderr) ? ' Switch to another branch, and apply again.' : '';
    throw new UserError(`Git could not write the branch ${branch}: ${stderrTail(stderr)}${remedy}`);
  }
  return commit;
}

/** The task's own last commit, or one on top of it with what the task left uncommitted. */
async function lastCommit(
  record: TaskRecord,
  store: Store,
  work: Work,
  checkout: Checkout,
): Promise<string | undefined> {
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
