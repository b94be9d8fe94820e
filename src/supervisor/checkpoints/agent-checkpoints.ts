/** The checkpoints of one barrel's agent. One that is slow or fails is reported, and never holds the agent for long. */
import { abortable } from '../../async/abortable.ts';
import { readStoreRecord, type Checkpoint } from '../../checkpoints/record.ts';
import { OnRemoteEngine } from '../../checkpoints/scope.ts';
import type { CheckpointStore, JobOptions } from '../../checkpoints/store.ts';
import { messageOf } from '../../errors.ts';

interface Parts {
  store: Pick<CheckpointStore, 'take' | 'folder'>;
  tool: string;
  /** The barrel's. */
  startedAt: number;
  closing: AbortSignal;
  alert(text: string): void;
  waitMs?: typeof WAIT_MS;
}

const WAIT_MS = { start: 60_000, turn: 15_000, afterFailure: 60_000 };

export class AgentCheckpoints {
  readonly #waitMs: typeof WAIT_MS;
  #hasStart = false;
  #running: Promise<unknown> = Promise.resolve();
  /** The next one, which has not begun. Every request that comes meanwhile shares it. */
  #queued?: Promise<Checkpoint>;
  /** Whether one is still being taken that the agent has already stopped waiting for. */
  #isLate = false;
  #retryAt = 0;
  #lastProblem?: string;

  constructor(private readonly parts: Parts) {
    this.#waitMs = parts.waitMs ?? WAIT_MS;
  }

  async beforeStart(options: JobOptions, note: (text: string) => void): Promise<void> {
    this.#lastProblem = undefined;
    let isWaiting = true;
    const work = this.#take('start', { progress: (files) => isWaiting && options.progress?.(files) });
    const checkpoint = await this.#await(work, this.#waitMs.start, note);
    isWaiting = false;
    // Nobody expects node_modules to be saved, but anything else that is missing is worth a line, once.
    const isNew = (phrase: string): boolean =>
      checkpoint?.number === 1 || /\(past a checkpoint's limit\)$/.test(phrase);
    const leftOut = checkpoint?.leftOut.filter(isNew) ?? [];
    if (leftOut.length > 0) note(`\`cooper undo\` does not cover ${leftOut.join('; ')}.`);
  }

  async beforeTurn(): Promise<void> {
    if (this.#isLate || Date.now() < this.#retryAt) return;
    const take = (): Promise<Checkpoint> => {
      this.#queued = undefined;
      return this.#take(this.#hasStart || this.#findStart() ? 'turn' : 'start');
    };
    await this.#await((this.#queued ??= this.#running.then(take)), this.#waitMs.turn, this.parts.alert);
  }

  /** After an adoption, an earlier supervisor has taken it. */
  #findStart(): boolean {
    const { store, tool, startedAt } = this.parts;
    const all = readStoreRecord(store.folder)?.checkpoints ?? [];
    return (this.#hasStart = all.some((one) => one.kind === 'start' && one.tool === tool && one.time >= startedAt));
  }

  #take(kind: 'start' | 'turn', options?: JobOptions): Promise<Checkpoint> {
    const { store, tool, closing } = this.parts;
    const work = store.take({ kind, tool }, { ...options, signal: closing });
    this.#running = Promise.allSettled([work]);
    return work;
  }

  async #await(work: Promise<Checkpoint>, ms: number, tell: (text: string) => void): Promise<Checkpoint | undefined> {
    const report = (to: typeof tell, problem: string): void => {
      if (problem !== this.#lastProblem && !this.parts.closing.aborted) to((this.#lastProblem = problem));
    };
    const failed = (to: typeof tell, error: unknown): undefined => {
      const isRemote = error instanceof OnRemoteEngine;
      this.#retryAt = isRemote ? Infinity : Date.now() + this.#waitMs.afterFailure;
      if (isRemote) return void (to === this.parts.alert || to(error.message));
      report(to, `No checkpoint was taken, so \`cooper undo\` cannot go back to this point. ${messageOf(error)}`);
    };
    const limit = AbortSignal.timeout(ms);
    try {
      const checkpoint = await abortable(work, limit);
      [this.#hasStart, this.#retryAt, this.#lastProblem] = [true, 0, undefined];
      return checkpoint;
    } catch (error) {
      if (error !== limit.reason) return failed(tell, error);
      report(
        tell,
        `A checkpoint is taking over ${ms / 1000} s, so the agent goes on, and it may hold some of what the agent does ` +
          'next. Name large generated folders in .gitignore.',
      );
      this.#isLate = true;
      void work.catch((late: unknown) => failed(this.parts.alert, late)).finally(() => (this.#isLate = false));
      return undefined;
    }
  }
}
