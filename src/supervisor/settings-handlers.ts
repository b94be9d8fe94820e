import { isDeepStrictEqual } from 'node:util';
import type { Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import type { Handlers } from '../control/server.ts';
import { UserError } from '../errors.ts';
import type { Rollout } from './rollout.ts';
import type { Settings } from './settings.ts';

class Conflict extends UserError {
  readonly code = 'CONFLICT';
}

export const settingsHandlers = (
  installation: Installation,
  settings: Pick<Settings, 'change'>,
  rollout: Pick<Rollout, 'done'>,
): Handlers<'read-config' | 'change-config'> => ({
  'read-config': () => loadConfig(installation).config,

  async 'change-config'({ keys, before, after }, { by }) {
    await settings.change((config) => {
      // As the client saw it, having crossed the socket.
      const current = JSON.parse(JSON.stringify(config)) as Record<string, unknown>;
      if (keys.some((key) => !isDeepStrictEqual(current[key], before[key])))
        throw new Conflict('That setting was changed elsewhere at the same moment. Try again.');
      return Object.fromEntries(keys.map((key) => [key, after[key]]));
    }, by);
    const problem = await rollout.done;
    if (problem) throw new UserError(problem);
  },
});
