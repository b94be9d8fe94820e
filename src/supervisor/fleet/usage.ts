import { messageOf } from '../../errors.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import type { Fleet } from './fleet.ts';

// CPU needs two readings, so the second comes soon.
const FIRST_PAUSE_MS = 500;
const PAUSE_MS = 2000;

/** Keeps the store's CPU and memory figures up to date, until the returned function is called. */
export function watchUsage(
  store: Store,
  runtime: Pick<Runtime, 'usage'>,
  fleet: Pick<Fleet, 'all'>,
  log: (text: string) => void,
): () => void {
  let timer: NodeJS.Timeout | undefined;
  let watching = true;
  const read = async (pause: number): Promise<void> => {
    const usage = await runtime.usage(fleet.all().map(({ running }) => running)).catch((error: unknown) => {
      log(`Usage could not be read: ${messageOf(error)}`);
      return {};
    });
    if (!watching) return;
    store.setState({ usage });
    timer = setTimeout(() => void read(PAUSE_MS), pause);
  };
  void read(FIRST_PAUSE_MS);
  return () => {
    watching = false;
    clearTimeout(timer);
  };
}
