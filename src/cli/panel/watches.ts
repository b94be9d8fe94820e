import type { Connection } from '../../control/client.ts';
import { WATCH_RENEW_MS } from '../../control/wire.ts';
import type { Commands, Unwatch } from '../../store/commands.ts';

type Watch = { request: string } | { usage: true } | { forwards: true };

/** Tells the supervisor what this panel is looking at, and goes on telling it for as long as that lasts. */
export function watchCommands(connection: Connection): Pick<Commands, 'watchRequest' | 'watchUsage' | 'watchForwards'> {
  const watches = new Set<Watch>();
  let timer: NodeJS.Timeout | undefined;
  const send = (): void => {
    const all = [...watches];
    clearTimeout(timer);
    if (all.length > 0) timer = setTimeout(send, WATCH_RENEW_MS).unref();
    const renewed = connection.ask({
      type: 'watch',
      requests: all.flatMap((watch) => ('request' in watch ? watch.request : [])),
      usage: all.some((watch) => 'usage' in watch),
      forwards: all.some((watch) => 'forwards' in watch),
    });
    // It fails only when the supervisor is stopping or gone, which the panel shows by itself.
    void Promise.allSettled([renewed]);
  };
  const add = (watch: Watch): Unwatch => {
    watches.add(watch);
    send();
    return () => void (watches.delete(watch) && send());
  };
  return {
    watchRequest: (request) => add({ request }),
    watchUsage: () => add({ usage: true }),
    watchForwards: () => add({ forwards: true }),
  };
}
