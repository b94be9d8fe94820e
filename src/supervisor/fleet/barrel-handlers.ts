/** The requests that stop, restart and reset barrels. */
import { findAgent } from '../../agents/agents.ts';
import { nameOf, type BarrelId } from '../../barrels/identity.ts';
import { knownBarrels } from '../../barrels/record.ts';
import type { Installation } from '../../config/installation.ts';
import type { Handlers } from '../../control/server.ts';
import { UserError } from '../../errors.ts';
import type { Fleet } from './fleet.ts';
import type { BarrelLauncher } from './launcher.ts';
import type { ProjectState } from './project-state.ts';
import { barrelNamed, matchesWhere } from './select.ts';

interface Parts {
  installation: Installation;
  fleet: Fleet;
  launcher: BarrelLauncher;
  state: Pick<ProjectState, 'forget'>;
}

export const barrelHandlers = ({
  installation,
  fleet,
  launcher,
  state,
}: Parts): Handlers<'stop-barrel' | 'restart-barrel' | 'reset'> => ({
  'stop-barrel': ({ name }) => fleet.stop(barrelNamed(fleet, name).record),

  async 'restart-barrel'({ name }) {
    const { record, secrets } = barrelNamed(fleet, name);
    const profile = launcher.keptProfile(record);
    await fleet.stop(record);
    await launcher.addSecrets(await launcher.ensureRunning(record, { profile }), secrets);
  },

  async reset({ where, history }) {
    if (history && where.tool !== undefined && !findAgent(where.tool))
      throw new UserError(`${where.tool} is no agent, so it has no history. Name an agent, or no tool.`);
    const isMeant = (id: BarrelId): boolean =>
      id.workspace === where.workspace && id.task === where.task && matchesWhere(where, id);
    await fleet.stopWhere(isMeant);
    const found = knownBarrels(installation).filter(isMeant);
    for (const id of found) await fleet.discard(id);
    if (history) await state.forget(where.workspace, where.tool);
    return found.map(nameOf);
  },
});
