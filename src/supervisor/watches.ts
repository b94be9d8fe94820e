/** Work that is done only while a panel looks: a request's countdown stands still, usage is read, forwards are probed. */
import type { Client, Handlers } from '../control/server.ts';
import { WATCH_LEASE_MS } from '../control/wire.ts';

type Stop = () => void;

interface Parts {
  pauseRequest(id: string): Stop;
  watchUsage(): Stop;
  watchForwards(): Stop;
}

/** Runs `start` for the first user, and stops it when the last has left. */
function shared(start: () => Stop): () => Stop {
  let users = 0;
  let stop: Stop;
  return () => {
    if (users++ === 0) stop = start();
    return () => void (--users === 0 && stop());
  };
}

/** A client's watches lapse unless it renews them, so that a frozen panel holds no request for ever. */
export function watchHandler({ pauseRequest, watchUsage, watchForwards }: Parts): Handlers<'watch'> {
  const [startUsage, startForwards] = [shared(watchUsage), shared(watchForwards)];
  const leases = new WeakMap<Client, { active: Map<string, Stop>; timer?: NodeJS.Timeout }>();

  const replace = (client: Client, wanted: Map<string, () => Stop>): void => {
    const lease = leases.get(client)!;
    clearTimeout(lease.timer);
    for (const [key, stop] of lease.active) if (!wanted.has(key) && lease.active.delete(key)) stop();
    for (const [key, start] of wanted) if (!lease.active.has(key)) lease.active.set(key, start());
    if (wanted.size > 0) lease.timer = setTimeout(() => replace(client, new Map()), WATCH_LEASE_MS).unref();
  };

  return {
    watch({ requests, usage, forwards }, { client }) {
      if (client.signal.aborted) return;
      if (!leases.has(client)) {
        leases.set(client, { active: new Map() });
        client.onClose(() => replace(client, new Map()));
      }
      const wanted = new Map(requests.map((id) => [`request ${id}`, () => pauseRequest(id)]));
      if (usage) wanted.set('usage', startUsage);
      if (forwards) wanted.set('forwards', startForwards);
      replace(client, wanted);
    },
  };
}
