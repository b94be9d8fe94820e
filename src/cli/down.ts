import { rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Installation } from '../config/installation.ts';
import { removeTree } from '../files/untrusted.ts';
import { openAllRuntimes } from '../runtime/select.ts';
import { converse, unlessNotRunning } from '../control/client.ts';

/** Returns whether there was anything to stop or remove. */
export async function takeDown(installation: Installation): Promise<boolean> {
  const running = await converse(installation).catch(unlessNotRunning);
  await running?.ask({ type: 'down' }).catch(unlessNotRunning);
  // The connection lasts until that process has ended.
  await running?.closed;
  let removed = 0;
  for (const runtime of await openAllRuntimes(installation)) removed += await runtime.removeAll();
  await removeTree(join(installation.home, 'tmp'));
  rmSync(installation.runDir, { recursive: true, force: true });
  return running !== undefined || removed > 0;
}

export async function run(installation: Installation): Promise<void> {
  console.log(
    (await takeDown(installation)) ? 'Cooper is stopped, and its barrels are gone.' : 'Cooper was not running.',
  );
}
