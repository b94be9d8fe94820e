import { createStore, type StoreApi } from 'zustand/vanilla';
import type { Config } from '../config/schema.ts';
import { barrelsSlice, type BarrelsSlice } from './barrels.ts';
import { historySlice, type HistorySlice } from './history.ts';
import { hostSlice, type HostSlice } from './host.ts';
import { lifecycleSlice, type LifecycleSlice } from './lifecycle.ts';
import { requestsSlice, type RequestsSlice } from './requests.ts';
import { tokensSlice, type TokensSlice } from './tokens.ts';

export type State = { config: Config } & LifecycleSlice &
  BarrelsSlice &
  RequestsSlice &
  HistorySlice &
  HostSlice &
  TokensSlice;
export type Store = StoreApi<State>;

/** All that the supervisor shows of itself. Each panel has a copy, which the API keeps up to date. */
export function createCooperStore(config: Config): Store {
  return createStore<State>()((set) => ({
    config,
    ...lifecycleSlice(set),
    ...barrelsSlice(set),
    ...requestsSlice(set),
    ...historySlice(set),
    ...hostSlice(set),
    ...tokensSlice(set),
  }));
}
