/** Most services sign a body's hash without sending it, so the proxy must have all of the body before it can sign. */
import type { Readable } from 'node:stream';
import { LIMITS } from '../../src/protocol/limits.ts';
import type { Barrel } from '../barrel.ts';
import { SigningError } from './error.ts';

interface Budget {
  used: number;
  waiting: Set<() => void>;
}

const budgets = new WeakMap<Barrel, Budget>();

const tooLarge = (): SigningError =>
  new SigningError('CooperBodyTooLarge', `Its body is over ${LIMITS.awsBodyBytes / 2 ** 20} MB. Upload it to S3.`, 413);

/** One request's share of the memory that a barrel's bodies may take. Past that, a request waits unread. */
export class WholeBody {
  readonly #budget: Budget;
  #reserved = 0;
  #released = false;

  constructor(barrel: Barrel) {
    if (!budgets.has(barrel)) budgets.set(barrel, { used: 0, waiting: new Set() });
    this.#budget = budgets.get(barrel)!;
  }

  async read(source: Readable, declared: string | undefined): Promise<Buffer> {
    const limit = declared === undefined ? LIMITS.awsBodyBytes : Number(declared);
    if (!(limit <= LIMITS.awsBodyBytes)) throw tooLarge();
    while (!this.#released && this.#budget.used + limit > LIMITS.awsBodyBytesPerBarrel)
      await new Promise<void>((resolve) => this.#budget.waiting.add(resolve));
    if (this.#released) throw new Error('the client disconnected');
    this.#reserve(limit);
    let bytes = Buffer.alloc(declared === undefined ? 0 : limit);
    let size = 0;
    for await (const chunk of source.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      if (size + chunk.length > limit) throw tooLarge();
      if (size + chunk.length > bytes.length)
        bytes = Buffer.concat([bytes], Math.min(2 * (size + chunk.length), limit));
      size += chunk.copy(bytes, size);
    }
    if (!this.#released) this.#reserve(bytes.length);
    return bytes.subarray(0, size);
  }

  release(): void {
    this.#released = true;
    this.#reserve(0);
  }

  #reserve(bytes: number): void {
    this.#budget.used += bytes - this.#reserved;
    this.#reserved = bytes;
    for (const wake of this.#budget.waiting) wake();
    this.#budget.waiting.clear();
  }
}
