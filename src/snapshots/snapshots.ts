/** A snapshot is a tar archive of a barrel's home, without what is mounted in it. */
import { createWriteStream, existsSync, mkdirSync, readdirSync, renameSync, statSync } from 'node:fs';
import { appendFile, open } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { Readable, type Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { codeOf, UserError } from '../errors.ts';
import { removeFile } from '../files/remove.ts';
import { chunksOf, DamagedArchive, hashOf, trailerFor, verifyArchive } from './archive.ts';
import { END_OF_INPUT, packScript, restoreScript } from './scripts.ts';

const SUFFIX = '.tar';

/** Runs a bash script in the barrel's home, and rejects if it fails. It does not end `stdout`. */
export type RunInHome = (script: string, streams: { stdin?: Readable; stdout?: Writable }) => Promise<void>;

export const snapshotFile = (folder: string, name: string): string => join(folder, name + SUFFIX);

/** Oldest first. */
export function snapshotsIn(folder: string): { name: string; size: number; mtimeMs: number }[] {
  const files = (existsSync(folder) ? readdirSync(folder) : []).filter((file) => file.endsWith(SUFFIX));
  return files
    .map((file) => ({ ...statSync(join(folder, file)), name: file.slice(0, -SUFFIX.length) }))
    .sort((a, b) => a.mtimeMs - b.mtimeMs);
}

/** The file gets its name only once it is complete, and never replaces another. */
export async function saveSnapshot(file: string, runInHome: RunInHome): Promise<void> {
  const name = basename(file, SUFFIX);
  const refuseIfTaken = (): void => {
    if (!existsSync(file)) return;
    throw new UserError(
      `There is a snapshot named ${name} already. Choose another name, or use \`cooper snapshot rm ${name}\`.`,
    );
  };
  refuseIfTaken();
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  removeAbandonedDrafts(dirname(file));
  const draft = `${file}.${process.pid}`;
  const handle = await open(draft, 'w+', 0o600);
  try {
    const stdout = createWriteStream(draft, { flags: 'r+' });
    await Promise.all([runInHome(packScript(), { stdout }).finally(() => stdout.end()), finished(stdout)]);
    const length = await verifyArchive(handle);
    await appendFile(draft, trailerFor(await hashOf(handle, length)));
    await handle.sync();
    refuseIfTaken();
    renameSync(draft, file);
  } catch (error) {
    removeFile(draft);
    if (!(error instanceof DamagedArchive)) throw error;
    throw new UserError(`What the barrel sent ${error.message}, so no snapshot was saved. Try again.`);
  } finally {
    await handle.close();
  }
}

/** The file is checked before the barrel is even opened. */
export async function restoreSnapshot(file: string, runInHome: RunInHome): Promise<void> {
  const handle = await open(file, 'r');
  try {
    const length = await verifyArchive(handle);
    const input = async function* (): AsyncGenerator<Buffer> {
      yield* chunksOf(handle, 0, length);
      yield Buffer.from(`${END_OF_INPUT}\n`);
    };
    await runInHome(restoreScript(length), { stdin: Readable.from(input(), { objectMode: false }) });
  } catch (error) {
    if (!(error instanceof DamagedArchive)) throw error;
    throw new UserError(`${file} ${error.message}, so nothing was changed. Restore another snapshot.`);
  } finally {
    await handle.close();
  }
}

/** A save that was killed leaves NAME.tar.PID, which can be as large as the home. */
function removeAbandonedDrafts(folder: string): void {
  for (const name of readdirSync(folder)) {
    const pid = Number(/\.tar\.([1-9]\d{0,6})$/.exec(name)?.[1]);
    if (pid && !isRunning(pid)) removeFile(join(folder, name));
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) !== 'ESRCH';
  }
}
