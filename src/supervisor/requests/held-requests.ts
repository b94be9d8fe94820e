/** The queue of held requests: their countdowns, and the user's decisions. */
import { randomBytes } from 'node:crypto';
import { awayTimeoutSecs } from '../../config/timeouts.ts';
import type { HeldRequest, Verdict } from '../../protocol/link.ts';
import { maskUrl } from '../../text/masking.ts';
import type { Decided } from '../../store/history.ts';
import { isFromHost, type Missed, type Pending } from '../../store/requests.ts';
import type { Store } from '../../store/store.ts';
import { MissedRequests } from './missed-requests.ts';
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
  { id, barrel, method, url, arrivedAt, mcp, push, graphql }: Pending,
  { allow, reason, by, rule }: Verdict,
): Decided {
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
    requestId: id,
  };
}

export class HeldRequests {
  readonly knownHosts = new KnownHosts();
  readonly missed: MissedRequests;
  readonly #waiting = new Map<string, Waiting>();

  constructor(private readonly store: Store) {
    this.missed = new MissedRequests(store);
    store.subscribe(({ panels }, before) => panels === 0 && before.panels > 0 && this.#extendAll());
  }

  /** `settle` is called once, unless the request is dropped. */
  hold(request: HeldRequest, settle: (verdict: Verdict) => void): Pending {
    const timeoutMs = this.#timeoutMs();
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
    this.store.getState().addPending(pending);
    return pending;
  }

  find(id: string): Pending | undefined {
    return this.store.getState().pending.find((request) => request.id === id);
  }

  /** Returns how many were still waiting. */
  decide(ids: string[], verdict: Verdict): number {
    const found = ids.flatMap((id) => this.#waiting.get(id) ?? []);
    for (const { settle } of found) settle(verdict);
    if (verdict.reason === 'timeout' || verdict.reason === 'abandoned') this.miss(ids, verdict.reason);
    else this.drop(ids);
    return found.length;
  }

  /** Each is listed as missed before it leaves the queue, so that a late approval always finds it. */
  miss(ids: string[], reason: Missed['reason']): void {
    for (const request of ids.flatMap((id) => this.find(id) ?? [])) this.missed.add(request, reason);
    this.drop(ids);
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

  #timeoutMs(): number {
    const { config, panels, headless } = this.store.getState();
    return (panels > 0 || headless ? config.monitor_timeout_secs : awayTimeoutSecs(config)) * 1000;
  }

  /** When the last panel closes. One that opens shortens nothing, since the user has come to decide. */
  #extendAll(): void {
    const { pending, updatePending } = this.store.getState();
    const timeoutMs = this.#timeoutMs();
    for (const request of pending) {
      const [waiting, extraMs] = [this.#waiting.get(request.id), timeoutMs - request.timeoutMs];
      if (!waiting || extraMs <= 0) continue;
      const expiresAt = request.expiresAt + extraMs;
      const pausedMs = request.pausedMs === undefined ? undefined : request.pausedMs + extraMs;
      clearTimeout(waiting.timer);
      if (pausedMs === undefined) waiting.timer = this.#countDown(request.id, expiresAt - Date.now());
      updatePending(request.id, { timeoutMs, expiresAt, pausedMs });
    }
  }

  #countDown(id: string, ms: number): NodeJS.Timeout {
    return setTimeout(() => this.decide([id], { allow: false, reason: 'timeout', by: 'timer' }), ms);
  }
}
