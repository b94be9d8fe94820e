/** Brings the LFS objects of a task's work into the user's store, each verified by its hash. */
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { UserError } from '../../errors.ts';
import { removeFile } from '../../files/remove.ts';
import { ensureBelow } from '../../files/untrusted.ts';
import { quote } from '../../text/quote.ts';
import { fromTop } from './apply.ts';
import { trustedRepository, type Checkout } from './checkout.ts';
import { hasObject, lfsFolder, objectPath, pointersAmong, pointersOf, storeObject, type Pointer } from './lfs.ts';
import type { Review } from './review.ts';
import { spool, type RunScript } from './spool.ts';
import { joinNul, listPaths, splitNul, type Change } from './store.ts';

const MAX_LFS_BYTES = 8 * 1024 ** 3;

/** For each line of its input it prints `+` and the object, or `-` if it has none of that size. */
const sendScript = (folders: string[]): string => String.raw`set -eu
while read -r path size; do
  for folder in ${folders.map(quote).join(' ')}; do
    file=$folder/../$path
    if [ -f "$file" ] && [ $(wc -c <"$file") = "$size" ]; then printf +; cat "$file"; continue 2; fi
  done
  printf %s -
done`;

/**
 * Takes what the history of `tips` and the files in `writes` need. It throws if one of those files would be a pointer.
 * An object that only history needs may be missing, as after any fetch.
 */
export async function takeLfs(
  review: Review,
  checkout: Checkout,
  { tips, writes }: { tips: string[]; writes: Change[] },
  run: RunScript,
): Promise<void> {
  const { record, store, work, userRefs } = review;
  if (record.kind === 'copy') return;
  const { found: inFiles, tracked } = await lfsFiles(review, writes);
  const inHistory = work.lfs.length > 0 && tips.length > 0 ? await pointersOf(store, tips, [...userRefs.values()]) : [];
  if (inFiles.size + inHistory.length === 0) return;
  const { common } = trustedRepository(record.root, ['lfs/objects', 'lfs/tmp']);
  const folder = await lfsFolder(checkout, common, Boolean(record.path));
  const needed = new Map([...inFiles.values(), ...inHistory].map((pointer) => [pointer.oid, pointer]));
  const wanted = [...needed.values()].filter((pointer) => !hasObject(folder, pointer));
  if (wanted.length > 0 && work.lfs.length > 0) await receive(review, ensureBelow('/', folder), wanted, run);

  const lacking = [...inFiles].flatMap(([path, pointer]) =>
    !tracked.has(path) || hasObject(folder, pointer) ? [] : fromTop(record, path),
  );
  if (lacking.length > 0) {
    throw new UserError(
      `Nothing was applied, because ${record.name} has only the Git LFS pointer of: ${listPaths(lacking)}. ` +
        'Run `git lfs pull` in the task, or apply it with --branch.',
    );
  }
  if (tracked.size > 0) checkout.requireLfs();
}

/** The pointers among `writes`, by path, and those of the paths that the task's attributes give to LFS. */
async function lfsFiles(
  { store, work }: Review,
  writes: Change[],
): Promise<{ found: Map<string, Pointer>; tracked: Set<string> }> {
  const files = writes.flatMap(({ path, after }) => (after?.mode.startsWith('100') ? { path, id: after.id } : []));
  const pointers = await pointersAmong(
    store,
    files.map(({ id }) => id),
  );
  const found = new Map(
    files.flatMap(({ path, id }) => (pointers.has(id) ? [[path, pointers.get(id)!] as const] : [])),
  );
  if (found.size === 0) return { found, tracked: new Set() };
  const env = { GIT_INDEX_FILE: join(store.path, 'tree.index') };
  await store.run(['read-tree', work.files], { env });
  const input = joinNul([...found.keys()]);
  const fields = splitNul(await store.run(['check-attr', '--cached', '-z', '--stdin', 'filter'], { env, input }));
  const tracked = new Set(fields.filter((_, index) => index % 3 === 0 && fields[index + 2] === 'lfs'));
  return { found, tracked };
}

async function receive(
  { record, store, work }: Review,
  folder: string,
  wanted: Pointer[],
  run: RunScript,
): Promise<void> {
  const error = new UserError(
    `The new Git LFS objects of ${record.name} are over the limit of 8 GB. Push them from the task.`,
  );
  const bytes = Math.min(
    MAX_LFS_BYTES,
    wanted.reduce((sum, { size }) => sum + size + 1, 0),
  );
  const file = join(store.path, 'incoming');
  const descriptor = openSync(file, 'w+', 0o600);
  try {
    const stdin = Readable.from([Buffer.from(wanted.map(({ oid, size }) => `${objectPath(oid)} ${size}\n`).join(''))]);
    await spool(record.name, descriptor, { bytes, error }, (stdout) => run(sendScript(work.lfs), { stdin, stdout }));
    const mark = Buffer.alloc(1);
    let offset = 0;
    for (const pointer of wanted) {
      const isAbsent = readSync(descriptor, mark, 0, 1, offset++) === 1 && String(mark) === '-';
      if (isAbsent) continue;
      const isWhole = offset + pointer.size <= fstatSync(descriptor).size;
      if (!isWhole || !(await storeObject(folder, pointer, file, offset))) {
        throw new UserError(
          `Nothing was applied, because the Git LFS object ${pointer.oid} of ${record.name} does not match its hash. ` +
            'Run `git lfs fsck` in the task, and add the file again.',
        );
      }
      offset += pointer.size;
    }
  } finally {
    closeSync(descriptor);
    removeFile(file);
  }
}
