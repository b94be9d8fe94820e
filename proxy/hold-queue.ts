import { LIMITS } from '../src/protocol/limits.ts';
import type { HeldRequest, Verdict } from '../src/protocol/link.ts';
import type { Barrel } from './barrel.ts';
import type { Link } from './link.ts';

/** `held` is the id under which the request waited for the user, if it did. */
export type FinalVerdict = Verdict & { held?: number };

/** Requests that wait for the user. The host runs the countdowns; the proxy only waits for a verdict. */
export class HoldQueue {
  readonly #waiting = new Map<number, (verdict: Verdict) => void>();
  #lastId = 0;

  constructor(private readonly link: Link) {}

  /**
   * `describe` runs only below the barrel's limit, since it buffers the body. `disconnected` resolves on a disconnect.
   */
  async hold(barrel: Barrel, describe: () => Promise<HeldRequest>, disconnected: Promise<void>): Promise<FinalVerdict> {
    if (barrel.profile?.network === 'strict')
      return { allow: false, reason: 'profile', by: 'policy', rule: `profile ${barrel.profile.name}` };
    if (barrel.held >= LIMITS.heldPerBarrel) return { allow: false, reason: 'limit', by: 'policy' };
    const id = ++this.#lastId;
    barrel.held++;
    const verdict = new Promise<Verdict>((resolve) => this.#waiting.set(id, resolve));
    void disconnected.then(() => {
      if (this.#waiting.has(id)) this.link.send({ type: 'withdrawn', id });
      this.resolveHeld(id, { allow: false, reason: 'abandoned', by: 'client' });
    });
    try {
      const request = await describe();
      if (this.#waiting.has(id)) this.link.send({ type: 'held', id, request });
      return { ...(await verdict), held: id };
    } finally {
      barrel.held--;
    }
  }

  resolveHeld(id: number, verdict: Verdict): void {
    this.#waiting.get(id)?.(verdict);
    this.#waiting.delete(id);
  }

  resolveAllHeld(verdict: Verdict): void {
    for (const id of this.#waiting.keys()) {
      this.link.send({ type: 'withdrawn', id });
      this.resolveHeld(id, verdict);
    }
  }
}
