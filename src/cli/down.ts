import type { Installation } from '../config/installation.ts';
import { removeRunDir, removeTemporaryFolders } from '../config/owned.ts';
import { connect, unlessNotRunning } from '../control/client.ts';
import { removeAllBarrels } from '../runtime/removal.ts';

/** Returns whether there was anything to stop or remove. It throws if a barrel may remain. */
export async function takeDown(installation: Installation): Promise<boolean> {
  const running = await connect(installation).catch(unlessNotRunning);
  await running?.ask({ type: 'down' }).catch(unlessNotRunning);
  // The connection lasts until that process has ended.
  await running?.closed;
  const removed = await removeAllBarrels(installation);
  await removeTemporaryFolders(installation);
  removeRunDir(installation);
  return running !== undefined || removed > 0;
}

export async function run(installation: Installation): Promise<void> {
  console.log(
    (await takeDown(installation)) ? 'Cooper is stopped, and its barrels are gone.' : 'Cooper was not running.',
  );
}
