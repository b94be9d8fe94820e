/** Makes a task's clone. This is the only time that the host touches it, and no barrel has seen it yet. */
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { UserError } from '../../errors.ts';
import { removeFile, removeTree } from '../../files/remove.ts';
import { ensureBelow } from '../../files/untrusted.ts';
import { printable } from '../../text/printable.ts';
import { git, stderrTail } from '../git.ts';
import { tryStat } from '../links.ts';
import { Checkout, trustedRepository } from './checkout.ts';
import { branchOf, type TaskRecord } from './record.ts';
import type { Source } from './source.ts';
import { COOPER_AUTHOR, splitNul, disableConversions, NO_SETTINGS, Store } from './store.ts';
import { tar } from './tar.ts';

type StartCommits = Pick<TaskRecord, 'base' | 'start'>;

const START_MESSAGE = 'The files as the task got them';

export async function createClone(folder: string, source: Source, signal: AbortSignal): Promise<StartCommits> {
  const clone = join(folder, 'clone');
  const store = new Store(folder, signal);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  return (source.kind === 'clone' ? cloneRepository : copyFolder)(source, clone, store, signal);
}

/** Runs git in the new clone, with none of the user's settings. */
const gitIn =
  (clone: string, signal: AbortSignal) =>
  (args: string[]): Promise<Buffer> =>
    git(clone, args, { env: { ...NO_SETTINGS, ...COOPER_AUTHOR }, signal });

/** Waits for both even if one fails, so that nothing still writes in a folder that is being removed. */
async function awaitBoth<T>(first: Promise<T>, second: Promise<unknown>): Promise<T> {
  await Promise.allSettled([first, second]);
  await second;
  return first;
}

async function cloneRepository(
  source: Source,
  clone: string,
  store: Store,
  signal: AbortSignal,
): Promise<StartCommits> {
  const cloneGit = gitIn(clone, signal);
  const { common } = trustedRepository(source.root);
  const checkout = new Checkout(source, store);
  const head = await checkout.tryRun(['rev-parse', '--show-object-format', '--verify', '--quiet', 'HEAD^{commit}']);
  // Exit code 1 means that there is no commit yet.
  if (head.code > 1)
    throw new UserError(
      `Git cannot read ${printable(source.root)}: ${stderrTail(head.stderr)} Check that \`git status\` works there.`,
    );
  const [format = 'sha1', base] = String(head.stdout).split('\n').filter(Boolean);

  const start = await awaitBoth(
    store.create(format, common).then(() => commitUncommitted(checkout, store, source.hidden, base)),
    cloneCommit(source, common, clone, base, signal),
  );
  if (start !== base) {
    const input = `${start}\n${base ? `^${base}\n` : ''}`;
    await store.run(['pack-objects', '--quiet', '--revs', join(clone, '.git/objects/pack/pack')], { input });
    // The clone's index stays at `base`, so that these changes are uncommitted there too.
    const unused = join(clone, '.git/start.index');
    await cloneGit(['read-tree', '--reset', '-u', `--index-output=${unused}`, ...(base ? [base] : []), start]);
    removeFile(unused);
  }
  await cloneGit(['update-ref', 'refs/cooper/start', start]);
  return { base, start };
}

async function cloneCommit(
  source: Source,
  common: string,
  clone: string,
  base: string | undefined,
  signal: AbortSignal,
): Promise<void> {
  const cloneGit = gitIn(clone, signal);
  const options = ['--quiet', '--no-hardlinks', '--no-checkout', '--template=', '--origin=origin'];
  if (tryStat(join(common, 'objects/info/alternates'))) options.push('--dissociate');
  await git('/', ['clone', ...options, source.root, clone], { signal });
  const prepare = async (): Promise<void> => {
    await cloneGit(['symbolic-ref', 'HEAD', `refs/heads/${branchOf(source)}`]);
    if (base) await cloneGit(['update-ref', 'HEAD', base]);
    // In the barrel, the origin's path is the clone itself.
    await cloneGit(['config', '--remove-section', 'remote.origin']);
  };
  await (base ? awaitBoth(prepare(), cloneGit(['read-tree', '--reset', '-u', base])) : prepare());
}

/** A commit, in the store, of the user's files as they are now: `base` itself if nothing has changed. */
async function commitUncommitted(checkout: Checkout, store: Store, hidden: string[], base?: string): Promise<string> {
  const status = ['status', '--porcelain', '-z', '--no-renames', '--untracked-files=all', '--ignore-submodules=all'];
  const exclusions = hidden.map((path) => `:(exclude,literal)${path}`);
  const lines = splitNul(await checkout.run([...status, '--', ...exclusions]));
  // A name that ends in a slash is a nested repository.
  const paths = lines.flatMap((line) => (line.endsWith('/') ? [] : line.slice(3)));
  if (base && paths.length === 0) return base;
  await checkout.runOnOwnIndex(['read-tree', base ?? '--empty']);
  await checkout.stage(paths);
  return store.commit(String(await checkout.runOnOwnIndex(['write-tree'])).trim(), base, START_MESSAGE);
}

async function copyFolder(source: Source, clone: string, store: Store, signal: AbortSignal): Promise<StartCommits> {
  const cloneGit = gitIn(clone, signal);
  mkdirSync(clone);
  const reader = tar(source.root, ['--exclude=.git', '-cf', '-', '.'], { signal });
  const writer = tar(clone, ['--no-same-owner', '-xf', '-'], { input: reader.output, signal });
  // The writer may stop before the archive's padding, or fail, and the reader must not wait for it.
  await awaitBoth(
    reader.done,
    writer.done.finally(() => reader.output.unpipe().resume()),
  );
  for (const path of source.hidden) {
    ensureBelow(clone, dirname(path));
    await removeTree(join(clone, path));
  }

  await store.create('sha1');
  await cloneGit(['init', '--quiet', '--template=', '--object-format=sha1', '-b', branchOf(source)]);
  disableConversions(store.path);
  disableConversions(join(clone, '.git'));
  await cloneGit(['add', '--all']);
  await cloneGit(['-c', 'maintenance.auto=false', 'commit', '--quiet', '--allow-empty', '-m', START_MESSAGE]);
  const start = String(await cloneGit(['rev-parse', 'HEAD'])).trim();
  await store.run(['fetch', '--quiet', '--no-auto-gc', clone, 'HEAD'], { timeoutMs: 600_000 });
  return { base: start, start };
}
