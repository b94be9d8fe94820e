/** Secrets whose values expire. A value is fetched when a command or a request needs it, never on a timer. */
import { EventEmitter } from 'node:events';
import { messageOf, UserError } from '../errors.ts';
import type { Renewal } from '../protocol/renewal.ts';

export interface FetchedValue {
  value: string;
  /** In milliseconds since the epoch. Without it, the value is used until its host rejects it. */
  expires?: number;
}

export interface SecretSource {
  /** Sources with one id share a value. The placeholder comes from it, so it must be the same after a restart. */
  id: string;
  /**
   * The message of a `UserError` is shown to the user and to the barrel, so it must hold no secret.
   * `rejected` is the last value, if its host has refused it.
   */
  fetch(signal?: AbortSignal, rejected?: string): Promise<FetchedValue>;
}

/** A new command reuses a value for this long, since a password manager may ask the user each time. */
const REUSE_MS = 10 * 60_000;
const MAX_MARGIN_MS = 60_000;
const PAUSE_AFTER_FAILURE_MS = 3000;
const PAUSE_AFTER_SAME_VALUE_MS = 30_000;
// A barrel can provoke rejections, and each would run a command on the host.
const FETCHES_PER_MINUTE = 6;

/** The current value of one source. */
export class RenewedValue {
  value = '';
  renewal: Renewal;
  #fetchedAt: number[] = [];
  #fetching?: Promise<void>;

  constructor(
    public source: SecretSource,
    key: string,
    private readonly onFetched: (error?: string) => void,
    private readonly closing?: AbortSignal,
  ) {
    this.renewal = { source: key, serial: 0, renewAt: 0, pausedUntil: 0 };
  }

  /** For a command that starts. */
  async ensureRecent(): Promise<void> {
    const { renewAt = Infinity, error } = this.renewal;
    if (error || Date.now() >= Math.min(renewAt, this.#fetchedAt.at(-1)! + REUSE_MS) || !this.value)
      await this.#fetchOnce(false);
  }

  /** The same for a value that is fetched only when a request needs it. */
  expireIfOld(): void {
    if (Date.now() >= this.#fetchedAt.at(-1)! + REUSE_MS) this.renewal = { ...this.renewal, renewAt: 0 };
  }

  /** For the proxy, which waits until the serial is no longer the one that it saw. */
  async renew(serial: number, rejected: boolean): Promise<void> {
    if (serial !== this.renewal.serial) return;
    const { pausedUntil, error } = this.renewal;
    if ((rejected || error) && Date.now() < pausedUntil) this.renewal = { ...this.renewal, serial: serial + 1 };
    // A failure reaches the proxy in `renewal.error`.
    else await Promise.allSettled([this.#fetchOnce(rejected)]);
  }

  #fetchOnce(rejected: boolean): Promise<void> {
    return (this.#fetching ??= this.#fetch(rejected).finally(() => (this.#fetching = undefined)));
  }

  async #fetch(rejected: boolean): Promise<void> {
    try {
      const { value, expires } = await this.source.fetch(this.closing, rejected ? this.value : undefined);
      const pause = rejected && value === this.value ? PAUSE_AFTER_SAME_VALUE_MS : 0;
      this.value = value;
      this.#finish(pause, expires === undefined ? undefined : renewalTime(expires));
    } catch (error) {
      const cause = error instanceof UserError ? messageOf(error) : 'A secret could not be renewed.';
      this.#finish(PAUSE_AFTER_FAILURE_MS, this.renewal.renewAt, cause);
      throw error;
    }
  }

  #finish(pause: number, renewAt: number | undefined, error?: string): void {
    const now = Date.now();
    this.#fetchedAt = [...this.#fetchedAt, now].slice(-FETCHES_PER_MINUTE);
    const limit = this.#fetchedAt.length === FETCHES_PER_MINUTE ? this.#fetchedAt[0]! + 60_000 : 0;
    const { source, serial } = this.renewal;
    this.renewal = { source, serial: serial + 1, renewAt, pausedUntil: Math.max(now + pause, limit), error };
    this.onFetched(error);
  }
}

/** A little before the value expires. One that has expired already is not asked for again at once. */
function renewalTime(expires: number): number {
  const left = expires - Date.now();
  return left > 0 ? expires - Math.min(left / 10, MAX_MARGIN_MS) : Date.now() + PAUSE_AFTER_FAILURE_MS;
}

export class RenewedValues extends EventEmitter<{ fetched: [key: string, error?: string] }> {
  readonly #values = new Map<string, RenewedValue>();

  /** `keyOf` hides an id, which may hold a command line. */
  constructor(
    private readonly keyOf: (id: string) => string,
    private readonly closing?: AbortSignal,
  ) {
    super();
  }

  of(source: SecretSource): RenewedValue {
    const key = this.keyOf(source.id);
    const value =
      this.#values.get(key) ?? new RenewedValue(source, key, (error) => this.emit('fetched', key, error), this.closing);
    this.#values.set(key, value);
    return Object.assign(value, { source });
  }

  async renew({ source, serial, rejected }: { source: string; serial: number; rejected: boolean }): Promise<void> {
    await this.#values.get(source)?.renew(serial, rejected);
  }
}
