/** Sends one client the store's state, and then its changes, at a pace that is worth drawing. */
import type { Store } from '../store/store.ts';
import { dataOf, diffState, type StatePatch } from './state-patch.ts';

/** These change with every request or connection, and nobody waits for them. */
const BUSY = new Set(['allowed', 'blocked', 'hits', 'bridgeRuns', 'forwardConnections', 'exposures', 'usage']);
const BUSY_GAP_MS = 400;
const URGENT_GAP_MS = 30;

export interface Subscriber {
  send(patch: StatePatch): void;
  /** It has not read what it was last sent. It gets nothing more until it has, so a frozen one costs no memory. */
  isBehind(): boolean;
}

export interface StateFeed {
  /** Sends all that has changed, now. */
  flush(): void;
  close(): void;
}

export function feedState(store: Store, subscriber: Subscriber): StateFeed {
  const sent: Record<string, unknown> = {};
  const send = (wanted: (key: string) => boolean): void => {
    if (subscriber.isBehind()) return;
    const values = Object.fromEntries(Object.entries(dataOf(store.getState())).filter(([key]) => wanted(key)));
    const patch = diffState(sent, values);
    Object.assign(sent, values);
    if (Object.keys(patch).length > 0) subscriber.send(patch);
  };
  const urgent = throttle(URGENT_GAP_MS, () => send((key) => !BUSY.has(key)));
  const busy = throttle(BUSY_GAP_MS, () => send((key) => BUSY.has(key)));
  const unsubscribe = store.subscribe((state, before) => {
    for (const key of Object.keys(state) as (keyof typeof state)[])
      if (state[key] !== before[key]) (BUSY.has(key) ? busy : urgent).request();
  });
  const flush = (): void => send(() => true);
  flush();
  return {
    flush,
    close() {
      unsubscribe();
      urgent.cancel();
      busy.cancel();
    },
  };
}

/** Runs `work` soon after each request, but no sooner than `gapMs` after the last run. */
function throttle(gapMs: number, work: () => void): { request(): void; cancel(): void } {
  let timer: NodeJS.Timeout | undefined;
  let ranAt = -Infinity;
  const run = (): void => {
    [timer, ranAt] = [undefined, performance.now()];
    work();
  };
  return {
    request: () => void (timer ??= setTimeout(run, Math.max(0, ranAt + gapMs - performance.now()))),
    cancel: () => clearTimeout(timer),
  };
}
