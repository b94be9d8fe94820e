/** `token_budget`: past it a barrel's requests to its provider are held, and an approval allows as much again. */
import type { Audit } from '../../audit/writer.ts';
import { profileOf } from '../../config/profiles.ts';
import { totalTokens, type OverBudget } from '../../protocol/turn.ts';
import type { Pending } from '../../store/requests.ts';
import type { Store } from '../../store/store.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { Traffic } from '../requests/traffic.ts';
import type { TokenCounts } from './token-counts.ts';

interface Parts {
  store: Store;
  audit: Audit;
  fleet: Pick<Fleet, 'named'>;
  traffic: Pick<Traffic, 'on' | 'requests'>;
  counts: Pick<TokenCounts, 'runOf' | 'approve'>;
}

/** Codex tries a refused request a dozen times in under this long, and the user should be asked once. */
const DENIAL_MS = 30_000;

export class TokenBudget {
  /** By barrel: when the user last denied it more tokens, and who did. */
  readonly #denials = new Map<string, { time: number; by: string }>();

  constructor(private readonly parts: Parts) {}

  start(): void {
    const { store, traffic } = this.parts;
    traffic.on('approved', (request, by) => this.#raise(request, by));
    traffic.on('denied', ({ barrel, budget }, by) => {
      if (!budget?.isOnlyReason || this.#denialOf(barrel)) return;
      this.#denials.set(barrel, { time: Date.now(), by });
      queueMicrotask(() => this.#settle(by));
    });
    store.subscribe(({ config, pending }, before) => {
      if (config !== before.config) this.#denials.clear();
      // A request can have been on its way here when the budget was raised.
      const hasChanged = config !== before.config || pending.length > before.pending.length;
      if (hasChanged && pending.some(({ budget }) => budget)) queueMicrotask(() => this.#settle('policy'));
    });
  }

  overBudget(barrel: string): OverBudget | undefined {
    const { store, fleet, counts } = this.parts;
    const step = profileOf(store.getState().config, fleet.named(barrel)?.record.profile).token_budget;
    const run = counts.runOf(barrel);
    if (step === undefined || !run) return undefined;
    const [used, limit] = [totalTokens(run.tokens), run.approvedAt + step];
    return used >= limit ? { used, limit, step } : undefined;
  }

  #raise({ barrel, budget }: Pending, by: string): void {
    const over = this.overBudget(barrel);
    // An older request's approval must not raise a budget that has been raised, and spent again, since.
    if (!budget || !over || over.limit - over.step > budget.limit - budget.step) return;
    this.parts.counts.approve(barrel);
    this.#denials.delete(barrel);
    const reason = `raised to ${over.used + over.step}`;
    this.parts.audit.event({ event: 'grant', barrel, url: 'token_budget', reason, by });
    queueMicrotask(() => this.#settle(by));
  }

  #denialOf(barrel: string): { by: string } | undefined {
    const denial = this.#denials.get(barrel);
    return denial && Date.now() - denial.time < DENIAL_MS ? denial : undefined;
  }

  /** Decides the requests that the user need not be asked about. */
  #settle(by: string): void {
    const { store, traffic } = this.parts;
    const isFree = ({ barrel, budget }: Pending): boolean => budget?.isOnlyReason === true && !this.overBudget(barrel);
    const { pending } = store.getState();
    const ids = pending.filter(isFree).map(({ id }) => id);
    traffic.requests.decide(ids, { allow: true, reason: 'grant', by });
    traffic.requests.missed.drop(isFree);
    for (const { id, barrel, budget } of pending) {
      const denial = budget?.isOnlyReason && this.#denialOf(barrel);
      if (denial) traffic.requests.decide([id], { allow: false, reason: 'denied', by: denial.by });
    }
  }
}
