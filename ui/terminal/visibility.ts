/** What the terminal really shows, and since when. React's state runs ahead of that, by a frame or more. */
export class Visibility {
  #next: string[] = [];
  #shown = new Map<string, { since: number }>();

  /** What the next frame will hold. */
  expect(names: string[]): void {
    this.#next = names;
  }

  readonly frameWritten = (): void => {
    const fresh = { since: Infinity };
    this.#shown = new Map(this.#next.map((name) => [name, this.#shown.get(name) ?? fresh]));
    // Keys that were typed while the frame was being made are read in the next turn of the event loop, before this.
    setImmediate(() => setImmediate(() => (fresh.since = performance.now())));
  };

  /** Whether `name` is on screen, and had been for `ms` at the time `at`. */
  wasVisible(name: string, at: number, ms = 0): boolean {
    return at - (this.#shown.get(name)?.since ?? Infinity) >= ms;
  }
}
