import { allOrThrow } from '../async/all-or-throw.ts';
import { messageOf } from '../errors.ts';
import type { Store } from '../store/store.ts';
import type { BarrelFiles } from './fleet/barrel-files.ts';
import type { Fleet } from './fleet/fleet.ts';
import type { Forwards } from './host/forwards.ts';
import type { HelperChannels } from './link/helper-channels.ts';
import type { RuleSet } from './rules.ts';

interface Parts {
  store: Store;
  rules: Pick<RuleSet, 'compile'>;
  forwards: Pick<Forwards, 'sync'>;
  fleet: Pick<Fleet, 'all'>;
  files: Pick<BarrelFiles, 'refresh'>;
  helpers: Pick<HelperChannels, 'apply'>;
  /** Brings the proxy up to date. */
  publish(): Promise<void>;
}

/** Puts changed settings or rules into force, in the proxy and in every running barrel. */
export class Rollout {
  /** Resolves when the latest change has been tried everywhere: with what went wrong, if anything did. */
  done: Promise<string | undefined> = Promise.resolve(undefined);

  constructor(private readonly parts: Parts) {}

  start(): void {
    const { store, rules, forwards, fleet, files, helpers, publish } = this.parts;
    rules.compile();
    forwards.sync();
    const barrels = fleet.all().flatMap((barrel) => [helpers.apply(barrel.running.name), files.refresh(barrel)]);
    this.done = allOrThrow([publish(), ...barrels])
      .then(
        () => undefined,
        (error: unknown) => `The new settings are not in force everywhere. ${messageOf(error)}`,
      )
      .then((problem) => (store.getState().warn('apply', problem), problem));
  }
}
