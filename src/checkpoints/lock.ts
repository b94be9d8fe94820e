/** One thing at a time happens to a store, be it in the supervisor or in a command that runs without one. */
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import lockfile from 'proper-lockfile';
import { KeyedLock } from '../async/keyed-lock.ts';
import { codeOf, UserError } from '../errors.ts';
import { removeEmptyFolder, removeFile, removeTree } from '../files/remove.ts';
import { statNoFollow } from '../files/untrusted.ts';
import { recordFile } from './location.ts';

const STALE_MS = 5000;
const WAIT_MS = 120_000;
const inProcess = new KeyedLock();

/** `job` gets a signal that aborts if the lock is lost. A killed process's lock expires after five seconds. */
export function withStoreLock<T>(store: string, job: (lost: AbortSignal) => Promise<T>): Promise<T> {
  return inProcess.withLock(store, async () => {
    const lost = new AbortController();
    const onCompromised = (): void => lost.abort(new UserError(`Another Cooper took over ${store}. Try again.`));
    const release = await acquire(store, onCompromised);
    try {
      return await job(lost.signal);
    } finally {
      if (!lost.signal.aborted) await release();
      // Taking the lock makes the folder, also for a task that has just been removed.
      removeEmptyFolder(store);
    }
  });
}

async function acquire(store: string, onCompromised: () => void): Promise<() => Promise<void>> {
  const options = { realpath: false, stale: STALE_MS, lockfilePath: join(store, 'lock'), onCompromised };
  for (const deadline = Date.now() + WAIT_MS; ; await sleep(50)) {
    try {
      mkdirSync(store, { recursive: true, mode: 0o700 });
      return await lockfile.lock(store, options);
    } catch (error) {
      if (codeOf(error) !== 'ELOCKED' && codeOf(error) !== 'ENOENT') throw error;
      if (Date.now() > deadline) throw new UserError(`Another Cooper is using the checkpoints in ${store}. Try again.`);
    }
  }
}

/** Under the store's lock. The list goes first, so that what a crash leaves is no store. */
export async function deleteStore(store: string): Promise<void> {
  removeFile(recordFile(store));
  await removeTree(store);
}

export async function removeStore(store: string): Promise<void> {
  if (statNoFollow(store)) await withStoreLock(store, () => deleteStore(store));
}
