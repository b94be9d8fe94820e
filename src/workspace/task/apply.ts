/** Decides what a task's work does to the user's files, before the first is written. */
import { accessSync, constants, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, UserError } from '../../errors.ts';
import { removeFile } from '../../files/remove.ts';
import { isHostRun } from '../../protocol/host-run.ts';
import { parentsOf, type Checkout } from './checkout.ts';
import { merge } from './merge.ts';
import type { Part } from './parts.ts';
import { listPaths, toBytes, type Change, type Store } from './store.ts';

export const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;
const isSubmodule = ({ before, after }: Change): boolean => before?.mode === '160000' || after?.mode === '160000';

/** A part's path, from the top of the task. */
export const fromTop = (part: Part, path: string): string => (part.path ? `${toBytes(part.path)}/${path}` : path);

/** The writes that apply what has changed in the task since it was last applied, and the submodules that it moved. */
export async function planFiles(
  record: Part,
  store: Store,
  checkout: Checkout,
  files: string,
): Promise<{ writes: Change[]; submodules: Change[] }> {
  const list = (paths: string[]): string => listPaths(paths.map((path) => fromTop(record, path)));
  const since = record.applied ?? record.start;
  const all = await store.changes(since, files);
  const changes = all.filter((change) => !isSubmodule(change));
  const [current, renames] = await Promise.all([checkout.read(changes), store.renames(since, files)]);
  const { writes, conflicts } = await merge(changes, current, renames, (...ids) => mergeText(store, ids));

  const deleted = new Set(writes.filter(({ after }) => !after).map(({ path }) => path));
  for (const { path, after } of writes) if (after && isObstructed(checkout, path, deleted)) conflicts.push(path);
  if (conflicts.length > 0) {
    throw new UserError(
      `Nothing was applied, because the work of ${record.name} conflicts with yours in: ${list(conflicts)}. ` +
        (record.kind === 'clone'
          ? `Take it with \`cooper apply ${record.name} --branch\` and merge, or move`
          : 'Move') +
        ' your changes aside.',
    );
  }
  const unwritable = writes.map(({ path }) => path).filter((path) => !canWrite(checkout, path));
  if (unwritable.length > 0) {
    throw new UserError(
      `Nothing was applied, because you cannot write the folder of: ${list(unwritable)}. Check its permissions.`,
    );
  }

  return { writes, submodules: all.filter(isSubmodule) };
}

/** Whether something of the user's, which is not about to be deleted, is where this file or its folder would go. */
function isObstructed(checkout: Checkout, path: string, deleted: Set<string>): boolean {
  const blocks = (parent: string): boolean => checkout.stat(parent)?.isDirectory() === false && !deleted.has(parent);
  const stays = (inner: string): boolean =>
    checkout.stat(inner)?.isDirectory()
      ? readdirSync(checkout.onDisk(inner), 'latin1').some((name) => stays(`${inner}/${name}`))
      : !deleted.has(inner);
  const stats = checkout.stat(path);
  return (
    parentsOf(path).some(blocks) || (stats !== undefined && !stats.isFile() && !stats.isSymbolicLink() && stays(path))
  );
}

function canWrite(checkout: Checkout, path: string): boolean {
  const folder = parentsOf(path).findLast((parent) => checkout.stat(parent)?.isDirectory());
  try {
    accessSync(checkout.onDisk(folder ?? ''), constants.W_OK);
    return true;
  } catch (error) {
    if (['EACCES', 'EPERM', 'EROFS'].includes(codeOf(error) ?? '')) return false;
    throw error;
  }
}

async function mergeText(store: Store, ids: string[]): Promise<string | undefined> {
  const [base, ours, theirs] = ['base', 'ours', 'theirs'].map((name) => join(store.path, `merge.${name}`));
  const files = [base!, ours!, theirs!];
  try {
    for (const [index, id] of ids.entries()) writeFileSync(files[index]!, await store.run(['cat-file', 'blob', id]));
    const { code, stdout } = await store.tryRun(['merge-file', '--stdout', ours!, base!, theirs!]);
    return code === 0 ? await store.text(['hash-object', '-w', '--stdin'], { input: stdout }) : undefined;
  } finally {
    for (const file of files) removeFile(file);
  }
}

/** A warning that names the files among `paths` that the host would run, or an empty string. `guarded` are relative paths. */
export function warnOfHostRun(paths: string[], guarded: string[]): string {
  const all = new Set(paths);
  const prefixes = guarded.map((path) => `${Buffer.from(path).toString('latin1').toLowerCase()}/`);
  const isGuarded = (path: string): boolean =>
    prefixes.some(
      (prefix) => `${path.toLowerCase()}/`.startsWith(prefix) || prefix.startsWith(`${path.toLowerCase()}/`),
    );
  const isBareRepository = (path: string): boolean =>
    /(^|\/)HEAD$/.test(path) && ['config', 'commondir'].some((name) => all.has(path.slice(0, -4) + name));
  const run = paths.filter((path) => isHostRun(path) || isGuarded(path) || isBareRepository(path));
  return run.length > 0
    ? ` Programs on this machine take commands from these, so read them first: ${listPaths(run)}.`
    : '';
}
