/** Sets up a barrel's redirect (src/protocol/redirect.ts) when its helper asks. Nothing in it comes from the barrel. */
import { messageOf } from '../../errors.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { Barrel } from './barrel.ts';

interface Parts {
  runtime: Pick<Runtime, 'redirectConnections' | 'isRunning'>;
  addressesOf(barrel: Barrel): string[];
  alert(barrel: Barrel, text: string): void;
}

export class Redirects {
  readonly #last = new WeakMap<Barrel, Promise<boolean>>();
  readonly #queued = new WeakSet<Barrel>();
  readonly #reported = new WeakSet<Barrel>();

  constructor(private readonly parts: Parts) {}

  /** Resolves to whether it works. However often a barrel asks, one set-up runs and at most one waits. */
  setUp(barrel: Barrel): Promise<boolean> {
    if (!this.#queued.has(barrel)) {
      this.#queued.add(barrel);
      const next = (): Promise<boolean> => (this.#queued.delete(barrel), this.#run(barrel));
      this.#last.set(barrel, Promise.resolve(this.#last.get(barrel)).then(next, next));
    }
    return this.#last.get(barrel)!;
  }

  async #run(barrel: Barrel): Promise<boolean> {
    const { runtime, addressesOf, alert } = this.parts;
    try {
      await runtime.redirectConnections(barrel.running, addressesOf(barrel));
      return true;
    } catch (error) {
      if (this.#reported.has(barrel) || barrel.stopping || !(await runtime.isRunning(barrel.running))) return false;
      this.#reported.add(barrel);
      alert(
        barrel,
        'Programs that ignore HTTPS_PROXY can reach only ports 80 and 443, and tunnels whose rule names the exact host. ' +
          `Other ports need nftables and iproute2, and this failed: ${messageOf(error)}`,
      );
      return false;
    }
  }
}
