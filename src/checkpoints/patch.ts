/** Changes as git shows them. */
import { UserError } from '../errors.ts';
import { diffTrees, type Change } from './diff.ts';
import { MB } from './limits.ts';
import type { Objects } from './objects.ts';
import { toRaw, type RawPath } from './raw-path.ts';
import { ignoredAmong } from './scan/exclusions.ts';
import type { CheckpointStore, Job, JobOptions } from './store.ts';
import { isBlob, reasonOf, type Entry, type Tree } from './tree.ts';

export interface LineChanges {
  files: number;
  added: number;
  removed: number;
  patch?: string;
}

const MAX_PATCH_BYTES = 8 * MB;
const DIFF = ['diff-tree', '-r', '--no-ext-diff', '--no-textconv', '--find-renames', '-l1000'];

function treeOf(objects: Objects, files: [RawPath, Entry][]): string {
  const tree: Tree = new Map();
  const folders = new Map<RawPath, [RawPath, Entry][]>();
  for (const [path, entry] of files) {
    const slash = path.indexOf('/');
    const [name, below]: [RawPath, [RawPath, Entry]] = [path.slice(0, slash), [path.slice(slash + 1), entry]];
    if (slash === -1) tree.set(path, entry);
    else if (!folders.get(name)?.push(below)) folders.set(name, [below]);
  }
  for (const [name, inside] of folders) tree.set(name, { mode: 0o40000, id: treeOf(objects, inside) });
  return objects.addTree(tree);
}

/** Of just these changes, which lie in the workspace. */
export async function patchOf({ objects, scope }: Job, changes: Change[], withPatch: boolean): Promise<LineChanges> {
  const top = toRaw(scope.folder).length + 1;
  const saved = changes.filter(({ from, to }) => (isBlob(from) || isBlob(to)) && !reasonOf(from) && !reasonOf(to));
  if (saved.length === 0) return { files: 0, added: 0, removed: 0, ...(withPatch && { patch: '' }) };
  const trees = (['from', 'to'] as const).map((side) =>
    treeOf(
      objects,
      saved.filter((one) => isBlob(one[side])).map((one) => [one.path.slice(top), one[side]!]),
    ),
  );
  await objects.flush();
  const summary = String(await objects.git([...DIFF, '--shortstat', ...trees], { timeoutMs: 30_000 }));
  const count = (word: string): number => Number(RegExp(`(\\d+) ${word}`).exec(summary)?.[1] ?? 0);
  const counts = { files: count('file'), added: count('insertion'), removed: count('deletion') };
  if (!withPatch) return counts;
  try {
    const patch = await objects.git([...DIFF, '--patch', ...trees], { timeoutMs: 30_000, maxBytes: MAX_PATCH_BYTES });
    return { ...counts, patch: String(patch) };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    const names = await objects.git([...DIFF, '--stat=120', '--stat-count=500', ...trees], { timeoutMs: 30_000 });
    return { ...counts, patch: `The diff is too large to show.\n${names}` };
  }
}

/** Since `tool` last started here. As in `git status`, git's own files and the ignored ones do not count. */
export async function changesSinceStart(
  store: CheckpointStore,
  tool: string,
  withPatch: boolean,
  options: JobOptions,
): Promise<LineChanges | undefined> {
  if (!store.exists) return undefined;
  return store.withLock(async (job) => {
    const { scope, objects, record } = job;
    const start = record.checkpoints.findLast((one) => one.kind === 'start' && one.tool === tool);
    if (!start) return undefined;
    await store.checkRoom(job);
    const now = await store.scan(job, [scope.folder]);
    const changes = (await diffTrees(objects, scope.folder, start.trees, now)).filter(({ git }) => !git);
    const top = scope.repository?.root ?? scope.folder;
    const fromTop = ({ path }: Change): RawPath => path.slice(toRaw(top).length + 1);
    const ignored = changes.length > 0 ? await ignoredAmong(objects, top, changes.map(fromTop)) : undefined;
    return patchOf(
      job,
      changes.filter((change) => !ignored?.has(fromTop(change))),
      withPatch,
    );
  }, options);
}
