import { createCooperStore, type State, type Store } from '../store/store.ts';
import type { Connection } from './client.ts';
import { applyPatch, type StatePatch } from './state-patch.ts';

/** A store of the client's own, which follows the supervisor's for as long as the connection lasts. */
export function mirrorState(connection: Connection): Promise<Store> {
  return new Promise((resolve, reject) => {
    let store: Store | undefined;
    const state = (patch: StatePatch): void => {
      const changed = applyPatch({ ...store?.getState() }, patch) as Partial<State>;
      store ??= createCooperStore(changed.config!);
      store.setState(changed);
      resolve(store);
    };
    connection.ask({ type: 'subscribe' }, { state }).catch(reject);
  });
}
