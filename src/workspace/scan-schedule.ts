/** Decides when a workspace is scanned. Scans never overlap, so an old result cannot overwrite a newer one. */
const MAX_INTERVAL_MS = 60_000;

export class ScanSchedule {
  readonly #scan: () => Promise<void>;
  readonly #failed: (error: unknown) => void;
  #last = Promise.resolve();
  /** A scan that has not begun. It serves every request that comes before it does. */
  #queued?: Promise<void>;
  #timer?: NodeJS.Timeout;
  #dueAt = Infinity;
  #costMs = 0;
  #stopped = false;

  constructor(scan: () => Promise<void>, failed: (error: unknown) => void) {
    this.#scan = scan;
    this.#failed = failed;
  }

  /** Resolves when a scan that began after this call has ended. It never rejects: an error goes to `failed`. */
  now(): Promise<void> {
    return (this.#queued ??= this.#last = this.#last.then(() => this.#run()).catch(this.#failed));
  }

  /** After an event. The delay grows with the cost of a scan, so a busy workspace takes about 5% of a core. */
  soon(minimumMs: number): void {
    this.within(Math.min(Math.max(minimumMs, this.#costMs * 20), 10_000));
  }

  /** With no event. It waits `costFactor` times as long as a scan takes, up to a minute, which bounds the idle load. */
  later(everyFolderIsWatched: boolean, costFactor = 300): void {
    this.within(Math.min(Math.max(everyFolderIsWatched ? 15_000 : 3000, this.#costMs * costFactor), MAX_INTERVAL_MS));
  }

  within(delayMs: number): void {
    const dueAt = performance.now() + delayMs;
    if (this.#stopped || dueAt >= this.#dueAt) return;
    clearTimeout(this.#timer);
    this.#dueAt = dueAt;
    this.#timer = setTimeout(() => void this.now(), delayMs).unref();
  }

  /** Records how long the current scan's walk of the folders took. */
  async measure<T>(walk: () => Promise<T>): Promise<T> {
    const began = performance.now();
    const result = await walk();
    this.#costMs = performance.now() - began;
    return result;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #run(): Promise<void> {
    this.#queued = undefined;
    clearTimeout(this.#timer);
    this.#dueAt = Infinity;
    if (!this.#stopped) await this.#scan();
  }
}
