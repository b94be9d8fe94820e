/** Keeps the sums of tokens in usage.json, and each barrel's in the store. */
import type { Installation } from '../../config/installation.ts';
import { messageOf } from '../../errors.ts';
import { totalTokens, type TurnOutcome } from '../../protocol/turn.ts';
import type { Store } from '../../store/store.ts';
import { addTurn, type Spender } from '../../usage/ledger.ts';
import { readUsage, saveUsage, type Run, type StoredUsage, type UsageRow } from '../../usage/usage-file.ts';

/** A crash loses the counts of this long at most. */
const SAVE_MS = 2000;

export class TokenCounts {
  #usage: StoredUsage = { rows: [], runs: [] };
  /** The file could not be read, and so is not written either while it is there. */
  #unreadable = false;
  #timer?: NodeJS.Timeout;

  constructor(
    private readonly installation: Installation,
    private readonly store: Store,
  ) {}

  load(): void {
    this.#warnOfFailure(() => {
      this.#unreadable = true;
      this.#usage = readUsage(this.installation) ?? this.#usage;
      this.#unreadable = false;
    });
    this.#show();
    this.store.subscribe(({ barrels }, before) => {
      if (barrels === before.barrels) return;
      const isOver = (run: Run): boolean =>
        barrels.some(({ name, startedAt }) => name === run.barrel && startedAt !== run.startedAt);
      const { rows, runs } = this.#usage;
      if (runs.some(isOver)) this.#set({ rows, runs: runs.filter((run) => !isOver(run)) });
    });
  }

  add(spender: Spender, outcome: TurnOutcome): void {
    if (outcome.served) this.#set(addTurn(this.#usage, spender, outcome, new Date()));
  }

  /** Fails, as it does with no supervisor, while the earlier sums cannot be read. */
  rows(): UsageRow[] {
    if (this.#unreadable) readUsage(this.installation);
    this.save();
    return this.#usage.rows;
  }

  runOf(barrel: string): Run | undefined {
    return this.#usage.runs.find((run) => run.barrel === barrel);
  }

  /** The budget counts anew from here. */
  approve(barrel: string): void {
    const { rows, runs } = this.#usage;
    const approved = (run: Run): Run => (run.barrel === barrel ? { ...run, approvedAt: totalTokens(run.tokens) } : run);
    this.#set({ rows, runs: runs.map(approved) });
  }

  /** Writes what has changed. A failure is a warning, and the next change tries again. */
  save(): void {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#warnOfFailure(() => {
      if (this.#unreadable && readUsage(this.installation)) throw new Error('Restart Cooper to read usage.json.');
      this.#unreadable = false;
      saveUsage(this.installation, this.#usage);
    });
  }

  #set(usage: StoredUsage): void {
    this.#usage = usage;
    this.#timer ??= setTimeout(() => this.save(), SAVE_MS).unref();
    this.#show();
  }

  #show(): void {
    this.store.setState({ tokens: Object.fromEntries(this.#usage.runs.map(({ barrel, tokens }) => [barrel, tokens])) });
  }

  #warnOfFailure(step: () => void): void {
    const { warn } = this.store.getState();
    try {
      step();
      warn('usage', undefined);
    } catch (error) {
      warn('usage', `Tokens are counted, but not saved. ${messageOf(error)}`);
    }
  }
}
