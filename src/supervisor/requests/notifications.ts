/** Tells the user when a request is held, or an agent is done or waits: on the desktop, at `notify_url` and in panels. */
import type { Installation } from '../../config/installation.ts';
import { messageOf } from '../../errors.ts';
import type { Store } from '../../store/store.ts';
import { watchBursts } from './notifications/bursts.ts';
import { desktopNotifier } from './notifications/desktop.ts';
import { summarize } from './notifications/summary.ts';
import { postNotification } from './notifications/webhook.ts';

/** Returns the function that stops it. */
export function notifyUser(installation: Installation, store: Store): () => void {
  const stopped = new AbortController();
  const { signal } = stopped;
  const { warn } = store.getState();
  const notifyDesktop = desktopNotifier(installation, store, signal);
  let serial = 0;

  const stopWatching = watchBursts(store, (burst) => {
    const notification = { serial: ++serial, ...summarize(burst) };
    const { config } = store.getState();
    const report = (failure?: string): void => {
      if (!signal.aborted && config.notify_url === store.getState().config.notify_url)
        warn('notify_url', failure && `An alert did not reach notify_url. ${failure}`);
    };
    // Each panel rings its own terminal.
    store.setState({ notification });
    notifyDesktop(notification);
    if (config.notify_url)
      postNotification({ installation, config, signal }, notification, report).catch((error: unknown) =>
        report(messageOf(error)),
      );
  });
  const unsubscribe = store.subscribe(({ config }, before) => {
    if (config.notify_url !== before.config.notify_url) warn('notify_url', undefined);
  });
  return () => {
    stopWatching();
    unsubscribe();
    stopped.abort();
  };
}
