/** Brings a task's work out of its barrel and into the store. All that the barrel sends is checked here. */
import { closeSync, createReadStream, openSync, readSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { Writable, type Readable } from 'node:stream';
import { UserError } from '../../errors.ts';
import { removeFile } from '../../files/remove.ts';
import { stderrTail } from '../git.ts';
import { exportScript } from './export-script.ts';
import { OBJECT_ID, type TaskRecord } from './record.ts';
import { listPaths, type Change, type Store } from './store.ts';

export type RunScript = (
  script: string,
  io: { stdin?: Readable; stdout?: Writable; signal?: AbortSignal },
) => Promise<{ code: number; stderr: string }>;

export interface Work {
  /** A commit of the task's files. */
  files: string;
  /** A commit of what `git add -A` would stage there, and the task's own last commit. */
  staged: string;
  head?: string;
  /** Since the task began. */
  changes: Change[];
}

export const MAX_WORK_BYTES = 512 * 1024 * 1024;
const TIMEOUT_MS = 300_000;
/** Faults that old versions of git left in legitimate histories. */
const TOLERATED = ['zeroPaddedFilemode', 'badTimezone', 'missingSpaceBeforeDate', 'badEmail', 'missingEmail'];

const tooLarge = ({ name }: TaskRecord): UserError =>
  new UserError(`The work of ${name} is over the limit of 512 MB. Delete or ignore its large files, in the task.`);

export async function fetchWork(record: TaskRecord, store: Store, run: RunScript): Promise<Work> {
  const known = [record.start, record.fetched ?? []].flat();
  let files = await receive(record, store, run, known).catch((error) => {
    if (error instanceof IncompletePack) return undefined;
    throw error;
  });
  // The store shares the user's objects, and the user's `git gc` may since have dropped some. The clone has them all.
  files ??= await receive(record, store, run, []);

  const [, staged, head] = (await store.text(['rev-list', '--first-parent', '--max-count=3', files])).split('\n');
  if (!staged) throw new UserError(`The barrel of ${record.name} sent something other than its work. Restart it.`);
  const changes = await store.changes(record.start, files);
  await checkChanges(record, store, changes);
  return { files, staged, head, changes };
}

/** The pack lacks objects that the store was thought to have. */
class IncompletePack extends UserError {}

async function receive(record: TaskRecord, store: Store, run: RunScript, known: string[]): Promise<string> {
  const file = join(store.path, 'incoming');
  const top = relative(record.workspace, record.root) || '.';
  const descriptor = openSync(file, 'w+', 0o600);
  try {
    const script = exportScript({ top, start: record.start, known, maxBytes: MAX_WORK_BYTES });
    await spool(record, descriptor, (stdout) => run(script, { stdout }));
    const header = Buffer.alloc(65);
    readSync(descriptor, header, 0, header.length, 0);
    const work = header.toString('latin1').split('\n')[0]!;
    if (!OBJECT_ID.test(work))
      throw new UserError(`The barrel of ${record.name} sent something other than its work. Restart it.`);

    const strict = `--strict=${TOLERATED.map((fault) => `${fault}=ignore`).join(',')}`;
    const input = createReadStream(file, { start: work.length + 1 });
    let result = await store.tryRun(['index-pack', '--stdin', strict], { input }).finally(() => input.destroy());
    if (result.code === 0) {
      const walk = ['rev-list', '--quiet', '--objects', `${work}^{commit}`, '--not', record.start];
      result = await store.tryRun(walk);
    }
    if (result.code === 0) return work;
    const Failure = /fsck error/.test(result.stderr) ? UserError : IncompletePack;
    throw new Failure(
      `The work of ${record.name} failed git's checks, so none of it was taken: ${stderrTail(result.stderr)}`,
    );
  } finally {
    closeSync(descriptor);
    removeFile(file);
  }
}

/** Writes what the barrel prints to a file, within the limits of size and time. */
async function spool(
  record: TaskRecord,
  descriptor: number,
  run: (stdout: Writable) => ReturnType<RunScript>,
): Promise<void> {
  let open = true;
  let timer: NodeJS.Timeout | undefined;
  try {
    const { code, stderr } = await new Promise<Awaited<ReturnType<RunScript>>>((resolve, reject) => {
      timer = setTimeout(
        reject,
        TIMEOUT_MS,
        new UserError(`The barrel of ${record.name} did not send its work within 5 minutes. Restart it.`),
      );
      let bytes = 0;
      const write = (chunk: Buffer, _: string, done: () => void): void => {
        try {
          if ((bytes += chunk.length) > MAX_WORK_BYTES) throw tooLarge(record);
          if (open) writeFileSync(descriptor, chunk);
        } catch (error) {
          reject(error);
        }
        done();
      };
      run(new Writable({ write })).then(resolve, reject);
    });
    if (code === 0) return;
    throw new UserError(
      `Git could not collect the work of ${record.name}: ${stderrTail(stderr)} ` +
        `Fix that in \`cooper cli shell --task ${record.name}\`.`,
    );
  } finally {
    open = false;
    clearTimeout(timer);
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
async function checkChanges(record: TaskRecord, store: Store, changes: Change[]): Promise<void> {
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
