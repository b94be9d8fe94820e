/** The panel's view of the store: a copy that changes at a pace worth drawing. */
import { createContext, use } from 'react';
import { useStore } from 'zustand';
import { createStore } from 'zustand/vanilla';
import type { Commands } from '../src/store/commands.ts';
import type { State, Store } from '../src/store/store.ts';

/** These change with every request or connection, and nobody waits for them. */
const BUSY = new Set<string>(['allowed', 'blocked', 'hits', 'bridgeRuns', 'forwardConnections', 'exposures', 'usage']);
const BUSY_GAP_MS = 400;
const URGENT_GAP_MS = 30;

export interface PacedStore {
  copy: Store;
  catchUp(): void;
  stop(): void;
}

export function pace(store: Store): PacedStore {
  const copy = createStore<State>()(() => store.getState());
  let copiedAt = -Infinity;
  let dueAt = Infinity;
  let timer: NodeJS.Timeout | undefined;
  const catchUp = (): void => {
    clearTimeout(timer);
    [copiedAt, dueAt] = [performance.now(), Infinity];
    copy.setState(store.getState(), true);
  };
  const unsubscribe = store.subscribe((state, before) => {
    const isUrgent = (Object.keys(state) as (keyof State)[]).some(
      (key) => state[key] !== before[key] && !BUSY.has(key),
    );
    const due = copiedAt + (isUrgent ? URGENT_GAP_MS : BUSY_GAP_MS);
    if (due >= dueAt) return;
    dueAt = due;
    clearTimeout(timer);
    timer = setTimeout(catchUp, Math.max(0, due - performance.now()));
  });
  return { copy, catchUp, stop: () => (unsubscribe(), clearTimeout(timer)) };
}

export const CooperContext = createContext<{ store: Store; commands: Commands } | undefined>(undefined);

/** Redraws the caller only when this part of the state changes. */
export function useCooper<T>(select: (state: State) => T): T {
  return useStore(use(CooperContext)!.store, select);
}

export const useCommands = (): Commands => use(CooperContext)!.commands;
