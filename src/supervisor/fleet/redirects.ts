/** Sets up a barrel's redirect (src/protocol/redirect.ts), once. Nothing in it comes from the barrel. */
import { messageOf } from '../../errors.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import type { BarrelView } from '../../store/barrels.ts';
import type { Barrel } from './barrel.ts';

interface Parts {
  runtime: Pick<Runtime, 'redirectConnections' | 'isRunning'>;
  named(name: string): Barrel | undefined;
  alert(barrel: Barrel, text: string): void;
}

export class Redirects {
  /** Each resolves to the cause of its failure, if it failed. */
  readonly #attempts = new WeakMap<Barrel, Promise<string | undefined>>();
  readonly #reported = new WeakSet<Barrel>();

  constructor(private readonly parts: Parts) {}

  /**
   * No look-up comes before a connection to an address, so a barrel with an agent or a shell gets its redirect ahead of
   * need. A failure is reported only when the helper asks, since most agents never need it.
   */
  prepare(barrels: BarrelView[]): void {
    for (const { name, tool, sessions } of barrels) {
      const barrel = sessions.some(({ label }) => [tool, 'shell', 'ssh'].includes(label)) && this.parts.named(name);
      if (barrel && !this.#attempts.has(barrel)) void this.#attempt(barrel);
    }
  }

  /** Resolves to whether it works. */
  async setUp(name: string): Promise<boolean> {
    const { runtime, named, alert } = this.parts;
    const barrel = named(name);
    if (!barrel) return false;
    const failure = await (this.#attempts.get(barrel) ?? this.#attempt(barrel));
    if (failure === undefined) return true;
    if (barrel.stopping || !(await runtime.isRunning(barrel.running)) || this.#reported.has(barrel)) return false;
    this.#reported.add(barrel);
    alert(
      barrel,
      'Programs that ignore HTTPS_PROXY can reach only ports 80 and 443, and tunnels whose rule names the exact host. ' +
        `Other ports need nftables and iproute2, and this failed: ${failure}`,
    );
    return false;
  }

  #attempt(barrel: Barrel): Promise<string | undefined> {
    const attempt = this.parts.runtime.redirectConnections(barrel.running).then(() => undefined, messageOf);
    this.#attempts.set(barrel, attempt);
    return attempt;
  }
}
