import { abortable } from '../../async/abortable.ts';
import { KeyedLock } from '../../async/keyed-lock.ts';
import { keyOf, type BarrelId } from '../../barrels/identity.ts';

/** The work in progress on each barrel, such as a build, a start or `on_create`. A stop interrupts it, and never waits in line. */
export class Operations {
  readonly #lock = new KeyedLock();
  readonly #active = new Set<{ id: BarrelId; controller: AbortController }>();

  /** `closing` interrupts everything, now and later. */
  constructor(private readonly closing: AbortSignal) {}

  /** Runs `work` with a signal that aborts when the barrel is stopped, or `caller` aborts. Then it rejects at once. */
  async run<T>(id: BarrelId, caller: AbortSignal | undefined, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const operation = { id, controller: new AbortController() };
    const signal = AbortSignal.any([operation.controller.signal, this.closing, ...(caller ? [caller] : [])]);
    signal.throwIfAborted();
    this.#active.add(operation);
    try {
      return await abortable(work(signal), signal);
    } finally {
      this.#active.delete(operation);
    }
  }

  /** One job of a kind at a time happens to a barrel, so that two commands at the same instant get the same one. */
  withLock<T>(id: BarrelId, kind: 'start' | 'set-up', job: () => Promise<T>): Promise<T> {
    return this.#lock.withLock(`${keyOf(id)} ${kind}`, job);
  }

  interrupt(matches: (id: BarrelId) => boolean, reason: Error): void {
    for (const { id, controller } of this.#active) if (matches(id)) controller.abort(reason);
  }

  /** Resolves when the jobs that hold or wait for a lock have ended. */
  idle(): Promise<void> {
    return this.#lock.idle();
  }
}
