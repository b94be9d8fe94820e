/** Makes a task's clone. This is the only time that the host touches it, and no barrel has seen it yet. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { UserError } from '../../errors.ts';
import { removeFile, removeTree } from '../../files/remove.ts';
import { ensureBelow } from '../../files/untrusted.ts';
import { printable } from '../../text/printable.ts';
import { git, stderrTail } from '../git.ts';
import { Checkout, trustedRepository } from './checkout.ts';
import { copyGitFolder } from './git-folder.ts';
import { giveLfs } from './lfs-give.ts';
import { lfsFolder, pointersOf, type Pointer } from './lfs.ts';
import { storeOf } from './parts.ts';
import { branchOf, type TaskRecord } from './record.ts';
import type { Source } from './source.ts';
import {
  COOPER_AUTHOR,
  splitNul,
  disableConversions,
  indexInfo,
  NO_SETTINGS,
  Store,
  toBytes,
  type Change,
} from './store.ts';
import { findSubmodules } from './submodules.ts';
import { tar } from './tar.ts';
import { copyTaskFiles } from './task-files.ts';

interface Created extends Pick<TaskRecord, 'base' | 'start' | 'submodules'> {
  /** What the task lacks, for the user. */
  notes: string[];
}

const START_MESSAGE = 'The files as the task got them';

export async function createClone(folder: string, source: Source, signal: AbortSignal): Promise<Created> {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (source.kind === 'copy') return copyFolder(source, join(folder, 'clone'), new Store(folder, signal), signal);
  const job: Job = { folder, source, signal, submodules: [], notes: [] };
  const commits = await cloneRepository(job, '', '.git');
  return { ...commits, ...(job.submodules.length > 0 && { submodules: job.submodules }), notes: job.notes };
}

/** Runs git in the new clone, with no hook and none of the user's global settings. */
const gitIn =
  (clone: string, signal: AbortSignal) =>
  (args: string[], input?: Buffer): Promise<Buffer> =>
    git(clone, ['-c', 'core.hooksPath=/dev/null', ...args], {
      env: { ...NO_SETTINGS, ...COOPER_AUTHOR, GIT_ALLOW_PROTOCOL: 'none' },
      input,
      signal,
    });

/** Waits for both even if one fails, so that nothing still writes in a folder that is being removed. */
async function awaitBoth<T>(first: Promise<T>, second: Promise<unknown>): Promise<T> {
  await Promise.allSettled([first, second]);
  await second;
  return first;
}

interface Job {
  folder: string;
  source: Source;
  signal: AbortSignal;
  submodules: NonNullable<TaskRecord['submodules']>;
  notes: string[];
}

/** Clones the repository at `path`, and then its submodules. Both paths are from the top. */
async function cloneRepository(job: Job, path: string, gitPath: string): Promise<Pick<Created, 'base' | 'start'>> {
  const { folder, source, signal } = job;
  const [root, clone, gitFolder] = [
    join(source.root, path),
    join(folder, 'clone', path),
    join(folder, 'clone', gitPath),
  ];
  const store = storeOf(folder, job.submodules.length, signal);
  const hidden = source.hidden.map((one) => relative(path, one)).filter((one) => !one.startsWith('../'));
  const cloneGit = gitIn(clone, signal);
  const repository = trustedRepository(root);
  const checkout = await Checkout.open({ root, kind: 'clone', path }, store);
  const [{ format, base }, lfs] = await Promise.all([
    readHead(checkout),
    lfsFolder(checkout, repository.common, Boolean(path)),
  ]);
  const submodules = await findSubmodules(checkout, store, hidden, job.notes);
  const links = submodules.map((one) => ({ path: toBytes(one.path), after: { mode: '160000', id: one.head } }));

  const branch = path ? undefined : branchOf(source);
  const start = await awaitBoth(
    store.create(format, repository.common).then(() => commitUncommitted(checkout, store, hidden, links, base)),
    copyGitFolder({ repository, checkout, clone, gitFolder, base, branch, signal }).then(() =>
      base ? cloneGit(['read-tree', '--reset', '-u', base]) : undefined,
    ),
  );
  if (start !== base) {
    const input = `${start}\n${base ? `^${base}\n` : ''}`;
    await store.run(['pack-objects', '--quiet', '--revs', join(gitFolder, 'objects/pack/pack')], { input });
    // The clone's index stays at `base`, so that these changes are uncommitted there too.
    const unused = join(gitFolder, 'start.index');
    await cloneGit(['read-tree', '--reset', '-u', `--index-output=${unused}`, ...(base ? [base] : []), start]);
    removeFile(unused);
    // A new submodule is only one while the index has it.
    const added = links.length > 0 && base ? (await store.changes(base, start)).filter(({ before }) => !before) : links;
    const staged = added.filter(({ after }) => after?.mode === '160000');
    if (staged.length > 0) await cloneGit(['update-index', '-z', '--index-info'], indexInfo(staged));
  }
  // This keeps `start` from git's garbage collection. `git submodule status` would name a submodule's HEAD after it.
  if (!path || start !== base) writeFileSync(join(ensureBelow(gitFolder, 'refs/cooper'), 'start'), `${start}\n`);
  // The user's own `git status` puts a changed file into the LFS store, a hidden one too.
  const committed = async (): Promise<Pointer[]> =>
    pointersOf(
      store,
      String(await cloneGit(['rev-parse', '--all']))
        .trim()
        .split('\n'),
      [],
    );
  await giveLfs({
    from: lfs,
    permitted: hidden.length > 0 ? committed : undefined,
    clone,
    gitFolder,
    cloneGit,
    signal,
  });
  await copyTaskFiles({ source, checkout, store, clone, hidden });

  for (const submodule of submodules) {
    const entry = { path: join(path, submodule.path), gitFolder: join(gitPath, 'modules', submodule.name), start };
    ensureBelow(clone, submodule.path);
    job.submodules.push(entry);
    Object.assign(entry, await cloneRepository(job, entry.path, entry.gitFolder));
  }
  return { base, start };
}

async function readHead(checkout: Checkout): Promise<{ format: string; base?: string }> {
  const head = await checkout.tryRun(['rev-parse', '--show-object-format', '--verify', '--quiet', 'HEAD^{commit}']);
  // Exit code 1 means that there is no commit yet.
  if (head.code > 1)
    throw new UserError(
      `Git cannot read ${printable(checkout.root)}: ${stderrTail(head.stderr)} Check that \`git status\` works there.`,
    );
  const [format = 'sha1', base] = String(head.stdout).split('\n').filter(Boolean);
  return { format, base };
}

/** A commit, in the store, of the user's files and submodules as they are now: `base` itself if nothing has changed. */
async function commitUncommitted(
  checkout: Checkout,
  store: Store,
  hidden: string[],
  submodules: Change[],
  base?: string,
): Promise<string> {
  const status = ['status', '--porcelain', '-z', '--no-renames', '--untracked-files=all', '--ignore-submodules=all'];
  const exclusions = hidden.map((path) => `:(exclude,literal)${path}`);
  const lines = splitNul(await checkout.run([...status, '--', ...exclusions]));
  // A name that ends in a slash is a nested repository.
  const paths = lines.flatMap((line) => (line.endsWith('/') ? [] : line.slice(3)));
  if (base && paths.length + submodules.length === 0) return base;
  await checkout.runOnOwnIndex(['read-tree', base ?? '--empty']);
  await checkout.stage(paths);
  if (submodules.length > 0)
    await checkout.runOnOwnIndex(['update-index', '-z', '--index-info'], indexInfo(submodules));
  const tree = String(await checkout.runOnOwnIndex(['write-tree'])).trim();
  if (base && paths.length === 0 && tree === (await store.text(['rev-parse', `${base}^{tree}`]))) return base;
  return store.commit(tree, base, START_MESSAGE);
}

async function copyFolder(source: Source, clone: string, store: Store, signal: AbortSignal): Promise<Created> {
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
  return { base: start, start, notes: [] };
}
