/** The queue of held requests: their countdowns, and the user's decisions. */
import { randomBytes } from 'node:crypto';
import type { HeldRequest, RequestRecord, Verdict } from '../../protocol/link.ts';
import { maskUrl } from '../../text/masking.ts';
import { isFromHost, type Pending } from '../../store/requests.ts';
import type { Store } from '../../store/store.ts';
import { KnownHosts } from './risk-flags.ts';

interface Waiting {
  settle(verdict: Verdict): void;
  timer?: NodeJS.Timeout;
  readers: number;
}

/** Random, so that an id from before a restart cannot name another request. */
export const newId = (): string => randomBytes(4).toString('hex');

/** For a decision that the proxy did not, or could not, report. */
export function recordOf(
  { barrel, method, url, arrivedAt, mcp, push, graphql }: Pending,
  { allow, reason, by, rule }: Verdict,
): RequestRecord {
  const time = Date.now();
  return {
    time,
    barrel,
    method,
    url: maskUrl(url),
    decision: allow ? 'allowed' : 'denied',
    reason,
    by,
    rule,
    status: null,
    ms: time - arrivedAt,
    mcp,
    push,
    graphql,
  };
}

export class HeldRequests {
  readonly knownHosts = new KnownHosts();
  readonly #waiting = new Map<string, Waiting>();

  constructor(private readonly store: Store) {}

  /** `settle` is called once, unless the request is dropped. */
  hold(request: HeldRequest, settle: (verdict: Verdict) => void): Pending {
    const { config, addPending } = this.store.getState();
    const timeoutMs = config.monitor_timeout_secs * 1000;
    const riskFlags = isFromHost(request) ? [] : this.knownHosts.riskFlagsFor(request);
    const pending = {
      ...request,
      id: newId(),
      riskFlags,
      arrivedAt: Date.now(),
      expiresAt: Date.now() + timeoutMs,
      timeoutMs,
    };
    this.#waiting.set(pending.id, { settle, readers: 0, timer: this.#countDown(pending.id, timeoutMs) });
    addPending(pending);
    return pending;
  }

  find(id: string): Pending | undefined {
    return this.store.getState().pending.find((request) => request.id === id);
  }

  /** Returns how many were still waiting. */
  decide(ids: string[], verdict: Verdict): number {
    const found = ids.flatMap((id) => this.#waiting.get(id) ?? []);
    for (const { settle } of found) settle(verdict);
    this.drop(ids);
    return found.length;
  }

  decideAll(verdict: Verdict): void {
    this.decide([...this.#waiting.keys()], verdict);
  }

  drop(ids: string[]): void {
    for (const id of ids) clearTimeout(this.#waiting.get(id)?.timer);
    if (ids.filter((id) => this.#waiting.delete(id)).length > 0) this.store.getState().removePending(ids);
  }

  /** The countdown stands still until the returned function is called. */
  pause(id: string): () => void {
    const waiting = this.#waiting.get(id);
    const { updatePending } = this.store.getState();
    if (!waiting) return () => {};
    if (waiting.readers++ === 0) {
      clearTimeout(waiting.timer);
      updatePending(id, { pausedMs: Math.max(0, this.find(id)!.expiresAt - Date.now()) });
    }
    return () => {
      const left = this.find(id)?.pausedMs;
      if (--waiting.readers > 0 || left === undefined) return;
      waiting.timer = this.#countDown(id, left);
      updatePending(id, { pausedMs: undefined, expiresAt: Date.now() + left });
    };
  }

  #countDown(id: string, ms: number): NodeJS.Timeout {
    return setTimeout(() => this.decide([id], { allow: false, reason: 'timeout', by: 'timer' }), ms);
  }
}
