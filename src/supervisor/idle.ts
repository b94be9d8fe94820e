/** When a supervisor that was started on demand has nothing left to do. */
import type { State, Store } from '../store/store.ts';

/** What a detached command printed before it ended is lost with its barrel, so it waits this long for `attach`. */
const UNREAD_OUTPUT_SECS = 86_400;

type Use = Pick<State, 'config' | 'phase' | 'clients' | 'remoteOn' | 'barrels' | 'pending' | 'exposures'>;

/** How long this state may last before the supervisor ends. Undefined while something uses it. */
export function idleLimitSecs({
  config,
  phase,
  clients,
  remoteOn,
  barrels,
  pending,
  exposures,
}: Use): number | undefined {
  const sessions = barrels.flatMap((barrel) => barrel.sessions);
  const isUsed =
    clients > 0 ||
    remoteOn ||
    pending.length > 0 ||
    sessions.some(({ exitCode }) => exitCode === undefined) ||
    exposures.some(({ connections }) => connections > 0);
  if (isUsed || phase !== 'ready') return undefined;
  return Math.max(config.idle_exit_secs, sessions.length > 0 ? UNREAD_OUTPUT_SECS : 0);
}

/** Returns what cancels it. */
export function whenIdle(store: Store, act: () => void): () => void {
  let limit: number | undefined;
  let timer: NodeJS.Timeout | undefined;
  const check = (state: State): void => {
    const wanted = idleLimitSecs(state);
    if (wanted === limit) return;
    clearTimeout(timer);
    limit = wanted;
    if (limit !== undefined) timer = setTimeout(act, limit * 1000).unref();
  };
  const unsubscribe = store.subscribe(check);
  check(store.getState());
  return () => (unsubscribe(), clearTimeout(timer));
}
