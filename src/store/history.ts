import type { RequestRecord } from '../protocol/link.ts';
import type { Slice } from './slice.ts';

/** `requestId` is the id that it had while it was held. */
export type Decided = RequestRecord & { requestId?: string };

/** `serial` grows by one for each entry. One that was read back from the audit log has no headers. */
export type HistoryEntry = Decided & { serial: number };

export interface HistorySlice {
  /** Each newest first. */
  allowed: HistoryEntry[];
  blocked: HistoryEntry[];
  /** By rule id, since `up` started. */
  hits: Record<string, number>;
  /** Takes them oldest first. With none, it only applies the limits. */
  addHistory(records: Decided[], countHits?: boolean): void;
}

let lastSerial = 0;

export const historySlice: Slice<HistorySlice> = (set) => ({
  allowed: [],
  blocked: [],
  hits: {},
  addHistory: (records, countHits = true) =>
    set((state) => {
      const hits = { ...state.hits };
      const fresh = { allowed: [] as HistoryEntry[], denied: [] as HistoryEntry[] };
      for (const record of records) {
        fresh[record.decision].push(Object.assign(record, { serial: ++lastSerial }));
        if (countHits && record.rule) hits[record.rule] = (hits[record.rule] ?? 0) + 1;
      }
      const merge = (added: HistoryEntry[], old: HistoryEntry[], limit: number): HistoryEntry[] =>
        added.length === 0 && old.length <= limit ? old : added.reverse().concat(old).slice(0, limit);
      return {
        allowed: merge(fresh.allowed, state.allowed, state.config.allowed_history_limit),
        blocked: merge(fresh.denied, state.blocked, state.config.blocked_history_limit),
        hits,
      };
    }),
});
