/** Keeps the page's view up to date by long polling, which passes every tunnel and needs nothing kept while asleep. */
import type { PhoneView } from '../../src/control/phone.ts';
import { ask } from './api.ts';

/** Cooper responds within 20 s even with no news, so a longer silence is a dead connection. */
const SILENCE_MS = 30_000;
const FIRST_SILENCE_MS = 8000;
const GAP_MS = 100;
const LONGEST_RETRY_MS = 5000;

export interface Follower {
  /** `clockOffset` turns this device's time into Cooper's. */
  changed(view: PhoneView, clockOffset: number): void;
  /** The last view may be out of date. */
  lost(): void;
}

const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

async function poll(follower: Follower, stopped: AbortSignal): Promise<void> {
  let seen: string | undefined;
  for (let failures = 0; !stopped.aborted; await sleep(Math.min(LONGEST_RETRY_MS, GAP_MS * 3 ** failures))) {
    const signal = AbortSignal.any([stopped, AbortSignal.timeout(seen ? SILENCE_MS : FIRST_SILENCE_MS)]);
    const [outcome] = await Promise.allSettled([ask({ type: 'view', seen }, signal)]);
    if (stopped.aborted) return;
    if (outcome.status === 'fulfilled') {
      const { view, version, now } = outcome.value;
      [seen, failures] = [version, 0];
      follower.changed(view, now - Date.now());
    } else {
      [seen, failures] = [undefined, failures + 1];
      follower.lost();
    }
  }
}

export function follow(follower: Follower): void {
  let current: AbortController | undefined;
  const restart = (): void => {
    current?.abort();
    current = new AbortController();
    follower.lost();
    if (!document.hidden) void poll(follower, current.signal);
  };
  document.addEventListener('visibilitychange', restart);
  for (const event of ['online', 'offline']) addEventListener(event, restart);
  restart();
}

/** Runs `work` now, and again `gapMs` after each run, while the page is visible. Returns the function that ends this. */
export function repeat(gapMs: number, work: (signal: AbortSignal) => Promise<unknown>): () => void {
  const stop = new AbortController();
  const loop = async (): Promise<void> => {
    for (; !stop.signal.aborted; await sleep(gapMs)) {
      const signal = AbortSignal.any([stop.signal, AbortSignal.timeout(FIRST_SILENCE_MS)]);
      // The header shows a lost connection, and the next run tries again.
      if (!document.hidden) await Promise.allSettled([work(signal)]);
    }
  };
  void loop();
  return () => stop.abort();
}
