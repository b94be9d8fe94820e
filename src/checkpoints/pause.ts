import { setImmediate } from 'node:timers/promises';

const SLICE_MS = 8;

/** For long synchronous loops in the supervisor. It returns a promise only when it is time to let other work run. */
export type Pause = () => Promise<void> | undefined;

export function pauser(signal?: AbortSignal): Pause {
  let due = performance.now() + SLICE_MS;
  const pause = async (): Promise<void> => {
    await setImmediate();
    signal?.throwIfAborted();
    due = performance.now() + SLICE_MS;
  };
  return () => (performance.now() < due ? undefined : pause());
}
