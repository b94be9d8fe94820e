/** What an agent's terminal tells its user of. It is far smaller than the state that a panel follows. */
import type { Notices } from '../../control/schema.ts';
import type { Handlers } from '../../control/server.ts';
import type { State, Store } from '../../store/store.ts';
import { fingerprint } from '../../text/fingerprint.ts';

function noticesFor({ config, pending, barrels, alerts }: State, own: string): Notices {
  const newest = pending.at(-1);
  const notices = {
    held: newest && { count: pending.length, host: newest.host, at: newest.arrivedAt },
    agents: barrels.flatMap(({ name, reviews, activity, activitySince: at = 0 }) =>
      name !== own && !reviews && (activity === 'done' || activity === 'waiting') ? [{ name, activity, at }] : [],
    ),
    alertAt: alerts.at(-1)?.time,
  };
  return { ...notices, isQuiet: !config.terminal_alerts, version: fingerprint(JSON.stringify(notices)) };
}

export const noticesHandler = (store: Store): Handlers<'notices'> => ({
  notices: ({ barrel, seen }, { client: { signal } }) =>
    new Promise((resolve) => {
      const finish = (): void => {
        unsubscribe();
        signal.removeEventListener('abort', finish);
        resolve(noticesFor(store.getState(), barrel));
      };
      const check = (state: State): void => void (noticesFor(state, barrel).version === seen || finish());
      const unsubscribe = store.subscribe((state, before) => {
        if ((['pending', 'barrels', 'alerts'] as const).some((key) => state[key] !== before[key])) check(state);
      });
      signal.addEventListener('abort', finish);
      if (signal.aborted) finish();
      else check(store.getState());
    }),
});
