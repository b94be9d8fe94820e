/** For the tests of the workspace's watchers. */
import { execFileSync } from 'node:child_process';
import { afterEach } from 'vitest';
import { inotify } from './inotify.ts';

export { inotify };

export const useInotify = () => afterEach(() => void (inotify.refuse = undefined));

const NOBODY = 65534;

/** Root can read any folder, so a test of permissions gives `folder` to another user, and runs as that user. */
export async function asOrdinaryUser(folder, run) {
  if (process.getuid() !== 0) return run();
  execFileSync('chown', ['-R', String(NOBODY), folder]);
  process.seteuid(NOBODY);
  try {
    return await run();
  } finally {
    process.seteuid(0);
  }
}
