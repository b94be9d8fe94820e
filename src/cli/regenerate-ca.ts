import type { Installation } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { openAllRuntimes } from '../runtime/select.ts';
import { loadAuthority } from '../credentials/authority.ts';
import { ask, unlessNotRunning } from '../control/client.ts';

export async function regenerateCa(installation: Installation): Promise<void> {
  if (await ask(installation, { type: 'status' }).catch(unlessNotRunning)) {
    throw new UserError('Running barrels trust the present CA. Stop them with `cooper down`, and try again.');
  }
  // So do barrels that outlived their panel.
  for (const runtime of await openAllRuntimes(installation)) await runtime.removeAll();
  const { fingerprint } = await loadAuthority(installation, true);
  console.error(`Made a new CA: ${fingerprint}`);
}
