/** Checkpoints with no supervisor running. */
import type { Installation } from '../config/installation.ts';
import { claimConfigFolder } from '../config/owned.ts';
import { UserHistory } from '../workspace/history/user-history.ts';
import { barrelsOver, survivingBarrels } from './barrels.ts';
import { checkpointHandlers, type CheckpointHandlers } from './handlers.ts';
import type { Place } from './location.ts';
import { scopeOf } from './scope.ts';
import { CheckpointStore } from './store.ts';

export function standaloneHandlers(installation: Installation, place: Place): CheckpointHandlers {
  const scope = scopeOf(installation, place);
  claimConfigFolder(installation);
  const running = survivingBarrels(installation);
  const store = new CheckpointStore({ installation, running: () => running }, place);
  const isInUse = barrelsOver(scope, running).since !== undefined;
  return checkpointHandlers(() => store, { history: isInUse ? undefined : new UserHistory(installation) });
}
