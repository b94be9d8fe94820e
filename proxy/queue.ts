import { LIMITS } from '../src/protocol/limits.ts';
import type { HeldRequest, Verdict } from '../src/protocol/link.ts';
import type { Barrel } from './barrel.ts';
import type { Link } from './link.ts';

export type Answer = Verdict & { held?: number };

/** Requests that wait for the user. The host runs the countdowns; the proxy only waits for a verdict. */
export class Queue {
  readonly #waiting = new Map<number, (verdict: Verdict) => void>();
  #lastId = 0;

  constructor(private readonly link: Link) {}

  /** `describe` runs only when there is room, since it buffers the body. `gone` resolves if the client leaves. */
  async hold(barrel: Barrel, describe: () => Promise<HeldRequest>, gone: Promise<void>): Promise<Answer> {
    if (barrel.held >= LIMITS.heldPerBarrel) return { allow: false, reason: 'limit', by: 'policy' };
    const id = ++this.#lastId;
    barrel.held++;
    const verdict = new Promise<Verdict>((resolve) => this.#waiting.set(id, resolve));
    void gone.then(() => {
      if (this.#waiting.has(id)) this.link.send({ type: 'withdrawn', id });
      this.answer(id, { allow: false, reason: 'abandoned', by: 'client' });
    });
    try {
      const request = await describe();
      if (this.#waiting.has(id)) this.link.send({ type: 'held', id, request });
      return { ...(await verdict), held: id };
    } finally {
      barrel.held--;
    }
  }

  answer(id: number, verdict: Verdict): void {
    this.#waiting.get(id)?.(verdict);
    this.#waiting.delete(id);
  }

  answerAll(verdict: Verdict): void {
    for (const id of this.#waiting.keys()) {
      this.link.send({ type: 'withdrawn', id });
      this.answer(id, verdict);
    }
  }
}
