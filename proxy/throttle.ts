const SHARE = 64;
const CONGESTED_PAUSE_MS = 50;

/**
 * Lets one barrel begin only so many requests in a turn of the event loop, so that its flood cannot keep the loop from
 * the others. While the host is behind with its records, a turn lasts longer, which slows the flood to the host's pace.
 */
export class RequestThrottle {
  #used = 0;
  readonly #waiting: (() => void)[] = [];

  constructor(private readonly link: { congested: boolean }) {}

  get waiting(): number {
    return this.#waiting.length;
  }

  take(work: () => void): void {
    if (this.#used === SHARE) return void this.#waiting.push(work);
    if (this.#used++ === 0) {
      if (this.link.congested) setTimeout(this.#next, CONGESTED_PAUSE_MS);
      else setImmediate(this.#next);
    }
    work();
  }

  readonly #next = (): void => {
    this.#used = 0;
    for (const work of this.#waiting.splice(0, SHARE)) this.take(work);
  };
}
