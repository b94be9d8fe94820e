/** Feeds `nextActivity` with what happens, and keeps each barrel's activity in the store. */
import type { TurnOutcome } from '../../protocol/turn.ts';
import { usersBarrels } from '../../store/agents.ts';
import type { SessionView } from '../../store/barrels.ts';
import type { Store } from '../../store/store.ts';
import type { Turn, Turns } from '../turns/turns.ts';
import { initialActivity, needsTicks, nextActivity, shownActivity } from './activity.ts';
import type { ActivityEvent, ActivityState } from './activity.ts';

const TICK_MS = 250;

export interface Activities {
  /** Whether its agent waits in a dialog that its model asked for. */
  showsDialog(barrel: string): boolean;
  stop(): void;
}

export function trackActivities(store: Store, turns: Pick<Turns, 'on' | 'off'>): Activities {
  const tracked = new Map<string, { state: ActivityState; sessions?: SessionView[] }>();
  let timer: NodeJS.Timeout | undefined;
  let isPublishing = false;

  const apply = (name: string, event: ActivityEvent): void => {
    const entry = tracked.get(name);
    if (entry) entry.state = nextActivity(entry.state, event, Date.now());
  };
  const update = (): void => {
    const { barrels, pending, updateBarrel } = store.getState();
    const held = new Set(pending.map(({ barrel }) => barrel));
    for (const name of tracked.keys()) if (!barrels.some((barrel) => barrel.name === name)) tracked.delete(name);
    // The commands of a barrel that is being stopped end, but their work is not done.
    for (const barrel of usersBarrels(barrels).filter(({ state }) => state !== 'stopping')) {
      const { name, tool, sessions } = barrel;
      const entry = tracked.get(name) ?? { state: initialActivity(Date.now()) };
      tracked.set(name, entry);
      if (entry.sessions !== sessions) apply(name, { type: 'sessions', tool, sessions });
      entry.sessions = sessions;
      apply(name, { type: 'held', held: held.has(name) });
      const { activity, since } = shownActivity(entry.state);
      if (activity === barrel.activity && since === barrel.activitySince) continue;
      isPublishing = true;
      try {
        updateBarrel(name, { activity, activitySince: since });
      } finally {
        isPublishing = false;
      }
    }
    if ([...tracked.values()].some(({ state }) => needsTicks(state))) timer ??= setTimeout(tick, TICK_MS).unref();
  };
  const tick = (): void => {
    timer = undefined;
    for (const name of tracked.keys()) apply(name, { type: 'tick' });
    update();
  };

  const onStarted = (name: string, turn: Turn): void => (apply(name, { ...turn, type: 'started' }), update());
  const onEnded = (name: string, outcome: Turn & TurnOutcome): void => (
    apply(name, { ...outcome, type: 'ended' }),
    update()
  );
  turns.on('started', onStarted).on('ended', onEnded);
  const unsubscribe = store.subscribe((state, before) => {
    if (!isPublishing && (state.barrels !== before.barrels || state.pending !== before.pending)) update();
  });
  return {
    showsDialog: (name) => tracked.get(name)?.state.inDialog === true,
    stop() {
      unsubscribe();
      turns.off('started', onStarted).off('ended', onEnded);
      clearTimeout(timer);
    },
  };
}
