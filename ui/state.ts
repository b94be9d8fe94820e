/** The panel's copy of the supervisor's state, and the commands that it may call. */
import { createContext, use } from 'react';
import { useStore } from 'zustand';
import type { Commands } from '../src/store/commands.ts';
import type { State, Store } from '../src/store/store.ts';

export const CooperContext = createContext<{ store: Store; commands: Commands } | undefined>(undefined);

/** Redraws the caller only when this part of the state changes. */
export function useCooper<T>(select: (state: State) => T): T {
  return useStore(use(CooperContext)!.store, select);
}

export const useCommands = (): Commands => use(CooperContext)!.commands;
