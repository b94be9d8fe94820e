import type { HeldRequest } from '../protocol/link.ts';
import type { Grant, Rule } from '../protocol/rule.ts';
import type { Slice } from './slice.ts';

/** A reason to look twice. `text` is a short phrase, such as `looks like github.com`. */
export interface RiskFlag {
  kind: 'new-host' | 'look-alike' | 'upload' | 'key' | 'credential' | 'tunnel';
  text: string;
}

/** Whether the host itself asks: SIGN for an ssh-agent's signature, or EDIT for a change to a file. No connection has port 0. */
export const isFromHost = ({ port }: Pick<HeldRequest, 'port'>): boolean => port === 0;

/** A request that waits for the user. The method is CONNECT for a tunnel. */
export interface Pending extends HeldRequest {
  id: string;
  riskFlags: RiskFlag[];
  arrivedAt: number;
  expiresAt: number;
  /** The length of a whole countdown. */
  timeoutMs: number;
  /** The time that was left when the user began to read it. The countdown stands still while this is set. */
  pausedMs?: number;
}

export interface RequestsSlice {
  locked: boolean;
  /** Oldest first. */
  pending: Pending[];
  grants: Grant[];
  /** Every rule in force, the user's first. */
  rules: Rule[];
  addPending(request: Pending): void;
  updatePending(id: string, change: Partial<Pending>): void;
  removePending(ids: string[]): void;
}

export const requestsSlice: Slice<RequestsSlice> = (set) => ({
  locked: false,
  pending: [],
  grants: [],
  rules: [],
  addPending: (request) => set(({ pending }) => ({ pending: [...pending, request] })),
  updatePending: (id, change) =>
    set(({ pending }) => ({
      pending: pending.map((request) => (request.id === id ? { ...request, ...change } : request)),
    })),
  removePending: (ids) => set(({ pending }) => ({ pending: pending.filter(({ id }) => !ids.includes(id)) })),
});
