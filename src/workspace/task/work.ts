/** Brings a repository's work out of its barrel and into the store. All that the barrel sends is checked here. */
import { closeSync, createReadStream, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { UserError } from '../../errors.ts';
import { removeFile } from '../../files/remove.ts';
import { stderrTail } from '../git.ts';
import { exportScript, GONE } from './export-script.ts';
import { parseListing, type Listing } from './listing.ts';
import { innerSubmodules, type Part } from './parts.ts';
import { OBJECT_ID } from './record.ts';
import { spool, TimedOut, type RunScript } from './spool.ts';
import { listPaths, type Change, type Store } from './store.ts';
import { withoutTaskFiles } from './task-files.ts';

export interface Work extends Listing {
  /** A commit of the task's files. */
  files: string;
  /** A commit of what `git add -A` would stage there, and the task's own last commit. */
  staged: string;
  head?: string;
  /** Since the task began. */
  changes: Change[];
  /** The commit that the barrel sent, which it need not send again. */
  fetched?: string;
  /** Why the other work could not be listed. */
  problem?: string;
}

export const MAX_WORK_BYTES = 512 * 1024 * 1024;
/** Faults that old versions of git left in legitimate histories. */
const TOLERATED = ['zeroPaddedFilemode', 'badTimezone', 'missingSpaceBeforeDate', 'badEmail', 'missingEmail'];

const tooLarge = ({ name }: Part): UserError =>
  new UserError(`The work of ${name} is over the limit of 512 MB. Delete or ignore its large files, in the task.`);
const notWork = ({ name }: Part): UserError =>
  new UserError(`The barrel of ${name} sent something other than its work. Restart it.`);

export async function fetchWork(record: Part, store: Store, run: RunScript): Promise<Work> {
  const attempt = (list: boolean): Promise<Received> =>
    receive(record, store, run, [record.start, record.fetched ?? []].flat(), list).catch((error: unknown) => {
      if (!(error instanceof IncompletePack)) throw error;
      // The store shares the user's objects, and the user's `git gc` may since have dropped some. The clone has them all.
      return receive(record, store, run, [], list);
    });
  let problem: string | undefined;
  // One broken stash or nested repository must not keep the user from the task's files. It then counts as a loss.
  const { fetched, listing } = await attempt(true).catch((error: unknown) => {
    if (!(error instanceof UserError) || error instanceof TimedOut) throw error;
    problem = error.message;
    return attempt(false);
  });

  const unchanged = record.applied ?? record.start;
  const walk = ['rev-list', '--first-parent', '--max-count=3'];
  const [, staged, head] = fetched ? (await store.text([...walk, fetched])).split('\n') : [];
  if (fetched && !staged) throw notWork(record);
  const commits =
    fetched && staged && !listing.absent
      ? await withoutTaskFiles(store, record.start, { files: fetched, staged, head })
      : { files: unchanged, staged: staged ?? unchanged, head };
  const changes = await store.changes(record.start, commits.files);
  await checkChanges(record, store, changes);
  return { ...listing, ...commits, changes, fetched, problem };
}

/** The pack lacks objects that the store was thought to have. */
class IncompletePack extends UserError {}

interface Received {
  /** Undefined for a submodule of which nothing is left. */
  fetched?: string;
  listing: Listing;
}

async function receive(record: Part, store: Store, run: RunScript, known: string[], list: boolean): Promise<Received> {
  const file = join(store.path, 'incoming');
  const { top, start, path, gitFolder } = record;
  const descriptor = openSync(file, 'w+', 0o600);
  try {
    const submodule = gitFolder === undefined ? undefined : { path, gitFolder };
    const inner = innerSubmodules(record);
    const script = exportScript({ top, submodule, inner, start, known, list, maxBytes: MAX_WORK_BYTES });
    const limit = { bytes: MAX_WORK_BYTES, error: tooLarge(record) };
    await spool(record.name, descriptor, limit, (stdout) => run(script, { stdout }));
    const first = Buffer.alloc(130);
    readSync(descriptor, first, 0, first.length, 0);
    const header = first.toString('latin1').split('\n')[0]!;
    if (submodule && header === GONE) return { listing: parseListing(Buffer.alloc(0)) };
    const [work = '', listId] = header.split(' ');
    if (!header.split(' ').every((id) => OBJECT_ID.test(id))) throw notWork(record);

    const strict = `--strict=${TOLERATED.map((fault) => `${fault}=ignore`).join(',')}`;
    const input = createReadStream(file, { start: header.length + 1 });
    let result = await store.tryRun(['index-pack', '--stdin', strict], { input }).finally(() => input.destroy());
    if (result.code === 0) {
      const bytes = listId ? await store.run(['cat-file', 'blob', listId], { maxBytes: 16 << 20 }) : Buffer.alloc(0);
      const listing = parseListing(bytes);
      const tips = listing.items.map(({ kind, id }) => (kind === 'tag' ? id : `${id}^{commit}`));
      const revisions = [`${work}^{commit}`, ...tips, `^${start}`, ''].join('\n');
      result = await store.tryRun(['rev-list', '--quiet', '--objects', '--stdin'], { input: revisions });
      if (result.code === 0) return { fetched: work, listing };
    }
    const Failure = /fsck error/.test(result.stderr) ? UserError : IncompletePack;
    throw new Failure(
      `The work of ${record.name} failed git's checks, so none of it was taken: ${stderrTail(result.stderr)}`,
    );
  } finally {
    closeSync(descriptor);
    removeFile(file);
  }
}

/** Whether a path could leave the work tree or enter a `.git`, however a file system spells that. */
export function isUnsafePath(path: string): boolean {
  const names = Buffer.from(path, 'latin1')
    .toString()
    .replace(/\p{Cf}/gu, '')
    .split('/');
  return names.some((name) => /^\.{0,2}$|^(\.git|git~1)[. ]*($|[:\\])/i.test(name));
}

/** The pack's objects were checked as they came, but a commit can also name objects that were there before. */
export async function checkChanges(record: Part, store: Store, changes: Change[]): Promise<void> {
  const unsafe = changes.map(({ path }) => path).filter(isUnsafePath);
  if (unsafe.length > 0) {
    throw new UserError(
      `The work of ${record.name} has paths that no work tree may hold: ${listPaths(unsafe)}. None of it was taken.`,
    );
  }
  const input = changes.flatMap(({ after }) => (after && after.mode !== '160000' ? `${after.id}\n` : [])).join('');
  const sizes = input ? await store.text(['cat-file', '--batch-check=%(objectsize)'], { input }) : '0';
  if (sizes.split('\n').reduce((sum, size) => sum + Number(size), 0) > MAX_WORK_BYTES) throw tooLarge(record);
}
