/** Makes a task's clone. This is the only time that the host touches it, and no barrel has seen it yet. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { ensureBelow } from '../../files/untrusted.ts';
import { git, type GitOptions } from '../git.ts';
import { look, readGitFile } from '../links.ts';
import { Checkout, trustedRepository } from './checkout.ts';
import { branchOf, type TaskRecord } from './record.ts';
import { COOPER_AUTHOR, fields, keepBytes, NO_SETTINGS, Store } from './store.ts';
import { tar } from './tar.ts';

type Source = Pick<TaskRecord, 'name' | 'workspace' | 'root' | 'kind'>;
type Beginning = Pick<TaskRecord, 'base' | 'start'>;

const START = 'The files as the task got them';

export async function createClone(folder: string, source: Source): Promise<Beginning> {
  const clone = join(folder, 'clone');
  const store = new Store(folder);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const beginning = await (source.kind === 'clone' ? cloneRepository : copyFolder)(source, clone, store);
  ensureBelow(clone, relative(source.root, source.workspace));
  return beginning;
}

const plainGit = (folder: string, args: string[], input?: GitOptions['input']): Promise<Buffer> =>
  git(folder, args, { env: { ...NO_SETTINGS, ...COOPER_AUTHOR }, input });

/** Waits for both even if one fails, so that nothing still writes in a folder that is being removed. */
async function both<T>(first: Promise<T>, second: Promise<unknown>): Promise<T> {
  await Promise.allSettled([first, second]);
  await second;
  return first;
}

async function cloneRepository(source: Source, clone: string, store: Store): Promise<Beginning> {
  const { common } = trustedRepository(source.root);
  const checkout = new Checkout(source, store);
  const head = await checkout.attempt(['rev-parse', '--show-object-format', '--verify', '--quiet', 'HEAD^{commit}']);
  const [format, base] = String(head.stdout).split('\n').filter(Boolean);
  const borrows = look(join(common, 'objects/info/alternates')) ? ['--dissociate'] : [];
  const options = ['--quiet', '--no-hardlinks', '--no-checkout', '--template=', '--origin=origin', ...borrows];

  const begin = async (): Promise<{ start: string; dirty: boolean }> => {
    await plainGit('/', [
      'init',
      '--quiet',
      '--bare',
      '--template=',
      `--object-format=${format ?? 'sha1'}`,
      store.path,
    ]);
    writeFileSync(join(store.path, 'objects/info/alternates'), `${join(common, 'objects')}\n`);
    const shallow = readGitFile(join(common, 'shallow'));
    if (shallow) writeFileSync(join(store.path, 'shallow'), `${shallow}\n`);
    const status = ['status', '--porcelain', '-z', '--no-renames', '--untracked-files=all', '--ignore-submodules=all'];
    // A name that ends in a slash is a nested repository.
    const paths = fields(await checkout.run(status)).flatMap((line) => (line.endsWith('/') ? [] : line.slice(3)));
    if (base && paths.length === 0) return { start: base, dirty: false };
    await checkout.aside(['read-tree', base ?? '--empty']);
    await checkout.stage(paths);
    const tree = String(await checkout.aside(['write-tree'])).trim();
    return { start: await store.commit(tree, base, START), dirty: true };
  };
  const { start, dirty } = await both(begin(), git('/', ['clone', ...options, source.root, clone]));

  if (dirty) {
    const input = `${start}\n${base ? `^${base}\n` : ''}`;
    await store.run(['pack-objects', '--quiet', '--revs', join(clone, '.git/objects/pack/pack')], { input });
  }
  const branch = `refs/heads/${branchOf(source)}`;
  const refs = async (): Promise<void> => {
    await plainGit(clone, ['symbolic-ref', 'HEAD', branch]);
    const updates = `update refs/cooper/start ${start}\n${base ? `update ${branch} ${base}\n` : ''}`;
    await plainGit(clone, ['update-ref', '--stdin'], updates);
    // In the barrel that path is the clone itself.
    await plainGit(clone, ['config', '--remove-section', 'remote.origin']);
  };
  await both(plainGit(clone, ['-c', 'checkout.workers=0', 'read-tree', '--reset', '-u', start]), refs());
  if (dirty) await plainGit(clone, base ? ['read-tree', '--reset', base] : ['read-tree', '--empty']);
  return { base, start };
}

async function copyFolder(source: Source, clone: string, store: Store): Promise<Beginning> {
  mkdirSync(clone);
  const reader = tar(source.root, ['--exclude=.git', '-cf', '-', '.']);
  const writer = tar(clone, ['--no-same-owner', '-xf', '-'], reader.output);
  await both(
    reader.done,
    writer.done.catch((error) => (reader.stop(), Promise.reject(error))),
  );

  await plainGit('/', ['init', '--quiet', '--bare', '--template=', store.path]);
  await plainGit(clone, ['init', '--quiet', '--template=', `--initial-branch=${branchOf(source)}`]);
  keepBytes(store.path);
  keepBytes(join(clone, '.git'));
  await plainGit(clone, ['add', '--all']);
  await plainGit(clone, [
    '-c',
    'gc.auto=0',
    '-c',
    'maintenance.auto=false',
    'commit',
    '--quiet',
    '--allow-empty',
    '-m',
    START,
  ]);
  const start = String(await plainGit(clone, ['rev-parse', 'HEAD'])).trim();
  await store.run(['fetch', '--quiet', '--no-auto-gc', clone, 'HEAD'], { timeoutMs: 600_000 });
  return { base: start, start };
}
