/** Notices what the user should be told of, and gathers what comes together into one notification. */
import type { State, Store } from '../../../store/store.ts';
import type { Occurrence } from './summary.ts';

/** A notification waits until nothing has come for this long, but no longer than `MAX_GATHER_MS`. */
export const GATHER_MS = 1000;
const MAX_GATHER_MS = 3000;
/** A barrel's requests with less than this between them are one burst, of which the user is told once. */
export const BURST_GAP_MS = 4000;
/** A burst that never ends is told of again. */
const REMINDER_MS = 300_000;

/** Returns the function that stops it. */
export function watchBursts(store: Store, onBurst: (burst: Occurrence[]) => void): () => void {
  const startedAt = Date.now();
  /** By barrel: when its latest request was held, and when the user was last told of one. */
  const holds = new Map<string, { heldAt: number; toldAt: number }>();
  /** By barrel: when the latest activity that was dealt with began. A former one comes back after a hold. */
  const activities = new Map<string, number>();
  let seen: Pick<State, 'pending' | 'barrels'> = store.getState();
  let gathered: Occurrence[] = [];
  let gatheredSince = 0;
  let timer: NodeJS.Timeout | undefined;

  const flush = (): void => {
    const burst = gathered.filter((occurrence) => stillMatters(occurrence, store.getState()));
    gathered = [];
    for (const { kind, barrel } of burst) if (kind === 'held') holds.get(barrel)!.toldAt = Date.now();
    if (burst.length > 0) onBurst(burst);
  };
  const gather = (occurrence: Occurrence): void => {
    if (gathered.push(occurrence) === 1) gatheredSince = Date.now();
    clearTimeout(timer);
    timer = setTimeout(flush, Math.max(0, Math.min(GATHER_MS, gatheredSince + MAX_GATHER_MS - Date.now())));
  };
  const noticeHolds = (pending: State['pending'], before: State['pending']): void => {
    // A new request is always the last.
    const request = pending.at(-1);
    if (!request || before.some(({ id }) => id === request.id)) return;
    const [{ barrel }, now] = [request, Date.now()];
    const last = holds.get(barrel);
    const isTold = last && now - last.heldAt < BURST_GAP_MS && now - last.toldAt < REMINDER_MS;
    holds.set(barrel, { heldAt: now, toldAt: isTold ? last.toldAt : -Infinity });
    if (!isTold) gather({ kind: 'held', barrel, request });
  };
  const noticeActivities = ({ barrels, pending }: State): void => {
    for (const { name, activity, activitySince = 0 } of barrels) {
      if (activity !== 'done' && activity !== 'waiting') continue;
      // The held request has its own notification.
      const isHeld = activity === 'waiting' && pending.some(({ barrel }) => barrel === name);
      const isNew = activitySince >= startedAt && activitySince > (activities.get(name) ?? 0);
      if (isHeld || !isNew) continue;
      activities.set(name, activitySince);
      gather({ kind: activity, barrel: name });
    }
  };

  // Another listener can change the store first, so this compares with what it has seen itself.
  const unsubscribe = store.subscribe(() => {
    const [before, state] = [seen, store.getState()];
    seen = state;
    if (state.pending !== before.pending) noticeHolds(state.pending, before.pending);
    if (state.barrels !== before.barrels) noticeActivities(state);
  });
  return () => {
    unsubscribe();
    clearTimeout(timer);
  };
}

/** A request may have been decided meanwhile, and an agent may have gone on. One that has stopped is still done. */
function stillMatters(occurrence: Occurrence, { pending, missed, barrels }: State): boolean {
  if (occurrence.kind === 'held') return [...pending, ...missed].some(({ id }) => id === occurrence.request.id);
  const activity = barrels.find(({ name }) => name === occurrence.barrel)?.activity;
  return occurrence.kind === 'done' ? activity !== 'working' : activity === 'waiting';
}
