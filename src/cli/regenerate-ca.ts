import type { Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import { claimConfigFolder } from '../config/owned.ts';
import { UserError } from '../errors.ts';
import { removeAllBarrels } from '../runtime/removal.ts';
import { loadAuthority } from '../credentials/authority.ts';
import { connect, unlessNotRunning } from '../control/client.ts';

export async function regenerateCa(installation: Installation): Promise<void> {
  // Broken settings are reported first, since the claim would only say that they are not Cooper's.
  loadConfig(installation);
  claimConfigFolder(installation);
  const running = await connect(installation).catch(unlessNotRunning);
  running?.close();
  if (running)
    throw new UserError('Running barrels trust the present CA. Stop them with `cooper down`, and try again.');
  // Barrels that outlived their supervisor trust it too.
  await removeAllBarrels(installation);
  const { fingerprint } = await loadAuthority(installation, true);
  console.error(`Made a new CA: ${fingerprint}`);
}
