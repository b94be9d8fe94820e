/** The ignored files that `task_files` names: they are copied into a new task, and never come back. */
import { constants, readFileSync, readlinkSync, symlinkSync, writeFileSync } from 'node:fs';
import { open, realpath, stat, writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { hideMatcher } from '../../config/project/hide.ts';
import { UserError } from '../../errors.ts';
import { ensureBelow, isInside, statNoFollow } from '../../files/untrusted.ts';
import { printable } from '../../text/printable.ts';
import { parentsOf, type Checkout } from './checkout.ts';
import type { Source } from './source.ts';
import { COOPER_AUTHOR, joinNul, listPaths, splitNul, toBytes, type Store } from './store.ts';

const listFile = (store: Store): string => join(store.path, 'task-files');

function copiedFiles(store: Store): Set<string> {
  return new Set(statNoFollow(listFile(store)) ? splitNul(readFileSync(listFile(store))) : []);
}

interface Copy {
  source: Source;
  checkout: Checkout;
  store: Store;
  clone: string;
  /** From the top of this repository. */
  hidden: string[];
}

export async function copyTaskFiles({ source, checkout, store, clone, hidden }: Copy): Promise<void> {
  if (source.taskFiles.length === 0) return;
  const matches = hideMatcher(source.taskFiles);
  const entersModules = source.taskFiles.some((pattern) => pattern.includes('node_modules'));
  const isWanted = (path: string): boolean => {
    const full = join(checkout.root, path);
    const below = relative(source.workspace, full);
    // A name that ends in a slash is a nested repository.
    if (path.endsWith('/') || !isInside(full, source.workspace)) return false;
    if (!entersModules && below.split('/').includes('node_modules')) return false;
    if (!matches(below, false) && !parentsOf(below).some((parent) => matches(parent, true))) return false;
    return !hidden.some((one) => isInside(full, join(checkout.root, one)));
  };
  const ignored = await checkout.run(['ls-files', '-z', '--others', '--ignored', '--exclude-standard']);
  const paths = String(ignored).split('\0').slice(0, -1).filter(isWanted);
  for (const path of paths) {
    store.signal?.throwIfAborted();
    const [from, to] = [join(checkout.root, path), join(clone, path)];
    const stats = checkout.stat(toBytes(path));
    if (!stats)
      throw new UserError(`${printable(from)} is gone, or its name is not UTF-8. Rename it, or narrow task_files.`);
    ensureBelow(clone, parentsOf(path).at(-1) ?? '');
    if (statNoFollow(to)) continue;
    if (stats.isSymbolicLink()) symlinkSync(readlinkSync(from), to);
    else if (stats.isFile()) await copyFile(from, to);
  }
  writeFileSync(listFile(store), joinNul(paths.map(toBytes)));
}

/** A barrel of the workspace may swap the file, or a folder above it, for a link at any moment. */
async function copyFile(from: string, to: string): Promise<void> {
  const file = await open(from, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const opened = await file.stat();
    const isThere =
      process.platform === 'linux'
        ? (await realpath(`/proc/self/fd/${file.fd}`)) === from
        : (await realpath(from)) === from && (await stat(from)).ino === opened.ino;
    if (!opened.isFile() || !isThere) throw new UserError(`${printable(from)} changed as it was copied. Try again.`);
    await writeFile(to, file.createReadStream({ autoClose: false }), { flag: 'wx', mode: opened.mode & 0o777 });
  } finally {
    await file.close();
  }
}

interface Commits {
  files: string;
  staged: string;
  head?: string;
}

/** The task may have stopped ignoring a copied file, or have added it by force. */
export async function withoutTaskFiles(store: Store, start: string, commits: Commits): Promise<Commits> {
  const copied = copiedFiles(store);
  if (copied.size === 0) return commits;
  const added = (await store.changes(start, commits.files)).filter(({ path }) => copied.has(path));
  if (added.length === 0) return commits;
  const removals = added.map(({ path, before, after }) => ({ path, before: after, after: before }));
  // With a fixed date, the same work always gives the same commit.
  const env = { ...COOPER_AUTHOR, GIT_AUTHOR_DATE: '1000000000 +0000', GIT_COMMITTER_DATE: '1000000000 +0000' };
  const staged = await store.commit(await store.tree(commits.staged, removals), commits.head, 'staged', env);
  const files = await store.commit(await store.tree(commits.files, removals), staged, 'work', env);
  return { ...commits, files, staged };
}

/** Throws if a new commit of `tip` holds a copied file, since checking it out would overwrite the user's own. */
export async function refuseTaskFiles(
  { store, userRefs }: { store: Store; userRefs: Map<string, string> },
  tip: string,
  subject: string,
): Promise<void> {
  const copied = copiedFiles(store);
  if (copied.size === 0) return;
  const input = [...(await store.walk([], [tip], [...userRefs.values()])), ''].join('\n');
  const options = ['-r', '-c', '-z', '--root', '--name-only', '--no-commit-id', '--diff-filter=d'];
  const found = splitNul(await store.run(['diff-tree', '--stdin', ...options], { input })).filter((path) =>
    copied.has(path),
  );
  if (found.length === 0) return;
  throw new UserError(
    `Nothing was applied. ${subject} would hold files that task_files copied in: ${listPaths([...new Set(found)])}. ` +
      'Take them out of those commits, in the task.',
  );
}
