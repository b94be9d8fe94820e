import type { Renewal } from '../../src/protocol/renewal.ts';
import type { Barrel } from '../barrel.ts';
import type { Link } from '../link.ts';

/** Longer than the host lets a command run. */
const WAIT_MS = 70_000;

export const isDue = ({ renewAt }: Renewal): boolean => renewAt !== undefined && Date.now() >= renewAt;

/** Asks the host for new values, once for all the requests that wait. They arrive with the barrels' settings. */
export class Renewals {
  readonly #waiting = new Map<string, { serial: number; done: Promise<void>; finish(): void }>();

  constructor(
    private readonly link: Link,
    private readonly barrels: Map<string, Barrel>,
  ) {}

  /** Resolves when the barrels' secrets are as new as they can be made. */
  async renew({ source, serial, pausedUntil, error }: Renewal, rejected: boolean): Promise<void> {
    if (!this.#isCurrent(source, serial) || ((rejected || error) && Date.now() < pausedUntil)) return;
    if (!this.#waiting.has(source)) {
      let finish!: () => void;
      const done = new Promise<void>((resolve) => {
        const timer = setTimeout(() => finish(), WAIT_MS);
        finish = () => (clearTimeout(timer), this.#waiting.delete(source), resolve());
      });
      this.#waiting.set(source, { serial, done, finish });
      this.link.send({ type: 'renew', source, serial, rejected });
    }
    await this.#waiting.get(source)!.done;
  }

  onSecretsChanged(): void {
    for (const [source, { serial, finish }] of this.#waiting) if (!this.#isCurrent(source, serial)) finish();
  }

  #isCurrent(source: string, serial: number): boolean {
    return [...this.barrels.values()].some(({ secrets }) =>
      secrets.some(({ renewal }) => renewal?.source === source && renewal.serial === serial),
    );
  }
}
