import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import lockfile from 'proper-lockfile';
import { codeOf, UserError } from '../errors.ts';

/** Runs `change` while no other Cooper changes `file`. A killed process's lock expires after five seconds. */
export async function withFileLock<T>(file: string, change: () => T): Promise<T> {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  const release = await acquire(file, Date.now() + 15_000);
  try {
    return change();
  } finally {
    await release();
  }
}

// The library's own retries would also retry on a full disk or a read-only folder.
async function acquire(file: string, deadline: number): Promise<() => Promise<void>> {
  for (;;) {
    try {
      return await lockfile.lock(file, { realpath: false, stale: 5000 });
    } catch (error) {
      if (codeOf(error) !== 'ELOCKED') throw error;
      if (Date.now() > deadline) throw new UserError(`Another Cooper is changing ${file}. Try again.`);
      await new Promise((resolve) => setTimeout(resolve, 10 + Math.random() * 40));
    }
  }
}
