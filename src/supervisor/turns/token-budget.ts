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

export class TokenBudget {
  constructor(private readonly parts: Parts) {}

  start(): void {
    const { store, traffic } = this.parts;
    traffic.on('approved', (request, by) => this.#raise(request, by));
    store.subscribe(({ config, pending }, before) => {
      // A request can have been on its way here when the budget was raised.
      const mayPass = config !== before.config || pending.length > before.pending.length;
      if (mayPass && pending.some(({ budget }) => budget)) queueMicrotask(() => this.#release('policy'));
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
    const reason = `raised to ${over.used + over.step}`;
    this.parts.audit.event({ event: 'grant', barrel, url: 'token_budget', reason, by });
    queueMicrotask(() => this.#release(by));
  }

  #release(by: string): void {
    const { store, traffic } = this.parts;
    const isFree = ({ barrel, budget }: Pending): boolean => budget?.isOnlyReason === true && !this.overBudget(barrel);
    const { pending, missed } = store.getState();
    const ids = pending.filter(isFree).map(({ id }) => id);
    traffic.requests.decide(ids, { allow: true, reason: 'grant', by });
    if (missed.some(isFree)) traffic.requests.missed.drop(isFree);
  }
}
