/** Runs jobs with the same key one after another, in the order of their calls. Other keys do not wait. */
export class KeyedLock {
  /** By key: resolves when its last job has ended, whether or not that failed. */
  readonly #tails = new Map<string, Promise<void>>();

  withLock<T>(key: string, job: () => Promise<T>): Promise<T> {
    const result = (this.#tails.get(key) ?? Promise.resolve()).then(job);
    const release = (): void => {
      if (this.#tails.get(key) === tail) this.#tails.delete(key);
    };
    const tail = result.then(release, release);
    this.#tails.set(key, tail);
    return result;
  }

  /** Resolves when every job that was queued before the call has ended. */
  async idle(): Promise<void> {
    await Promise.all(this.#tails.values());
  }
}
