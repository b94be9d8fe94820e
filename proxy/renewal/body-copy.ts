import { Readable } from 'node:stream';
import { LIMITS } from '../../src/protocol/limits.ts';
import type { Barrel } from '../barrel.ts';

const MAX_BYTES = 8 * 1024 * 1024;
const WAIT_MS = 5000;

/** Keeps a request's body while it streams to the origin, so that it can be sent again. It gives up on a large one. */
export class BodyCopy {
  #chunks?: Buffer[] = [];
  #cost = 0;
  #onDone?: () => void;

  constructor(
    private readonly source: Readable,
    private readonly barrel: Pick<Barrel, 'buffered'>,
  ) {
    // Paused, so that nothing flows before the origin's connection reads it.
    source.pause().on('data', this.#onData);
  }

  /** Undefined if it was too large, or does not end. */
  async whole(): Promise<Readable | undefined> {
    if (this.#chunks && !this.source.readableEnded) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, WAIT_MS);
        this.#onDone = () => (clearTimeout(timer), resolve());
        this.source.once('end', this.#onDone).unpipe().resume();
      });
    }
    return this.#chunks && this.source.readableEnded ? Readable.from(this.#chunks, { objectMode: false }) : undefined;
  }

  release(): void {
    this.source.off('data', this.#onData);
    this.barrel.buffered -= this.#cost;
    [this.#chunks, this.#cost] = [undefined, 0];
    this.#onDone?.();
  }

  readonly #onData = (chunk: Buffer): void => {
    const cost = Math.max(chunk.length, 256);
    this.#chunks?.push(chunk);
    this.#cost += cost;
    this.barrel.buffered += cost;
    // Half of the barrel's buffer stays free for bodies that wait for a decision.
    if (this.#cost > MAX_BYTES || this.barrel.buffered > LIMITS.bufferedBytesPerBarrel / 2) this.release();
  };
}
