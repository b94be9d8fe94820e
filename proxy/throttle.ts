const REQUESTS_PER_BATCH = 64;
const CONGESTED_PAUSE_MS = 50;

/**
 * Limits the requests that one barrel starts per iteration of the event loop, so that it cannot starve other barrels.
 * While the link is congested, batches are spaced out, which slows the barrel to the rate at which the host logs.
 */
export class RequestThrottle {
  #used = 0;
  readonly #waiting: (() => void)[] = [];

  constructor(private readonly link: { congested: boolean }) {}

  get waiting(): number {
    return this.#waiting.length;
  }

  schedule(work: () => void): void {
    if (this.#used === REQUESTS_PER_BATCH) return void this.#waiting.push(work);
    if (this.#used++ === 0) {
      if (this.link.congested) setTimeout(this.#next, CONGESTED_PAUSE_MS);
      else setImmediate(this.#next);
    }
    work();
  }

  readonly #next = (): void => {
    this.#used = 0;
    for (const work of this.#waiting.splice(0, REQUESTS_PER_BATCH)) this.schedule(work);
  };
}
