import type { Missed, Pending } from '../../store/requests.ts';
import type { Store } from '../../store/store.ts';

const KEPT_MS = 3_600_000;
const SWEEP_MS = 60_000;
/** For each barrel, so that one's flood does not push out another's. */
const MAX_PER_BARREL = 200;
const PREVIEW_CHARACTERS = 1024;

/** The requests of the last hour that timed out or were abandoned. One can still be granted, for its retry. */
export class MissedRequests {
  constructor(private readonly store: Store) {
    setInterval(() => this.all(), SWEEP_MS).unref();
  }

  add(request: Pending, reason: Missed['reason']): void {
    const bodyPreview = request.bodyPreview.slice(0, PREVIEW_CHARACTERS);
    const bodyShownWhole = request.bodyShownWhole && bodyPreview === request.bodyPreview;
    const { barrels } = this.store.getState();
    const hasStopped = !barrels.some(
      ({ name, startedAt }) => name === request.barrel && startedAt <= request.arrivedAt,
    );
    const fate = { reason, missedAt: Date.now(), hasStopped, pausedMs: undefined };
    const added = { ...request, bodyPreview, bodyShownWhole, ...fate };
    const all = this.all();
    const oldest = all.filter(({ barrel }) => barrel === request.barrel).at(-MAX_PER_BARREL);
    this.store.setState({ missed: [...all.filter((one) => one !== oldest), added] });
  }

  /** Checks the clock, since a timer stands still while a laptop sleeps. */
  all(): Missed[] {
    this.drop(({ missedAt }) => missedAt < Date.now() - KEPT_MS);
    return this.store.getState().missed;
  }

  drop(isDropped: (request: Missed) => boolean): void {
    const { missed } = this.store.getState();
    if (missed.some(isDropped)) this.store.setState({ missed: missed.filter((one) => !isDropped(one)) });
  }

  /** Another folder's barrel may get the name next, and must not get a grant that was meant for this one. */
  barrelStopped(name: string): void {
    const all = this.all();
    if (all.some(({ barrel }) => barrel === name))
      this.store.setState({ missed: all.map((one) => (one.barrel === name ? { ...one, hasStopped: true } : one)) });
  }
}
