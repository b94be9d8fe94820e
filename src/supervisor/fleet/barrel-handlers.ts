/** The requests that stop, restart and reset barrels. */
import { nameOf, type BarrelId } from '../../barrels/identity.ts';
import { knownBarrels } from '../../barrels/record.ts';
import type { Installation } from '../../config/installation.ts';
import type { Handlers } from '../../control/server.ts';
import type { Fleet } from './fleet.ts';
import type { BarrelLauncher } from './launcher.ts';
import { barrelNamed, matchesWhere } from './select.ts';

interface Parts {
  installation: Installation;
  fleet: Fleet;
  launcher: BarrelLauncher;
}

export const barrelHandlers = ({
  installation,
  fleet,
  launcher,
}: Parts): Handlers<'stop-barrel' | 'restart-barrel' | 'reset'> => ({
  'stop-barrel': ({ name }) => fleet.stop(barrelNamed(fleet, name).record),

  async 'restart-barrel'({ name }) {
    const { record, secrets } = barrelNamed(fleet, name);
    await fleet.stop(record);
    await launcher.addSecrets(await launcher.ensureRunning(record), secrets);
  },

  async reset({ where }) {
    const isMeant = (id: BarrelId): boolean =>
      id.workspace === where.workspace && id.task === where.task && matchesWhere(where, id);
    await fleet.stopWhere(isMeant);
    const found = knownBarrels(installation).filter(isMeant);
    for (const id of found) await fleet.discard(id);
    return found.map(nameOf);
  },
});
