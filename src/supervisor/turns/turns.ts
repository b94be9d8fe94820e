/** Follows the agents' requests to their providers, as the proxy reports them, and counts their tokens. */
import { EventEmitter } from 'node:events';
import type { Installation } from '../../config/installation.ts';
import type { Store } from '../../store/store.ts';
import type { Audit } from '../../audit/writer.ts';
import { messageOf } from '../../errors.ts';
import type { TurnOutcome } from '../../protocol/turn.ts';
import type { Spender } from '../../usage/ledger.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { ProxyLink } from '../link/proxy-link.ts';
import type { Traffic } from '../requests/traffic.ts';
import type { UsageRequest } from '../../control/requests/usage.ts';
import type { Handlers } from '../../control/server.ts';
import { TokenBudget } from './token-budget.ts';
import { TokenCounts } from './token-counts.ts';

interface Parts {
  installation: Installation;
  store: Store;
  audit: Audit;
  fleet: Fleet;
  link: ProxyLink;
  traffic: Traffic;
  log(text: string): void;
}

export interface Turn {
  /** It offers the model no tool, as for a title or a quota check, and so says nothing of the agent's work. */
  side: boolean;
}

type Hook = (barrel: string, turn: Turn) => Promise<void>;

const LOST: TurnOutcome = {
  callsTools: false,
  tools: [],
  question: false,
  failed: true,
  cancelled: false,
  served: false,
};

/** Each `started` is followed by one `ended`, even if the proxy dies. A barrel can have several turns open. */
export class Turns extends EventEmitter<{
  started: [barrel: string, turn: Turn];
  ended: [barrel: string, outcome: Turn & TurnOutcome];
}> {
  readonly handlers: Handlers<UsageRequest> = {
    // The proxy's acknowledgement comes after its report of any turn that has just ended.
    usage: () => this.parts.link.push({}).then(() => this.#counts.rows()),
  };
  readonly #counts: TokenCounts;
  readonly #budget: TokenBudget;
  readonly #hooks: Hook[] = [];
  /** By the proxy's id. */
  readonly #open = new Map<number, Turn & { barrel: string; spender?: Spender }>();

  constructor(private readonly parts: Parts) {
    super();
    const { installation, store, audit, fleet, traffic, link } = parts;
    this.#counts = new TokenCounts(installation, store);
    this.#budget = new TokenBudget({ store, audit, fleet, traffic, counts: this.#counts });
    link.on('message', (message) => {
      if (message.type === 'turn-started') void this.#start(message.id, message.barrel, { side: message.side });
      else if (message.type === 'turn-ended') this.#end(message.id, message.outcome);
      else if (message.type === 'budget')
        link.replier()({ type: 'budget', id: message.id, over: this.#budget.overBudget(message.barrel) });
    });
    link.on('down', () => {
      for (const id of this.#open.keys()) this.#end(id, LOST);
    });
  }

  async start(): Promise<void> {
    this.#counts.load();
    this.#budget.start();
  }

  async close(): Promise<void> {
    this.#counts.save();
  }

  /**
   * No response of a provider reaches the barrel until what `hook` returns for its request has settled, or
   * `LIMITS.responseWaitMs` have passed. The request is on its way meanwhile.
   */
  beforeResponse(hook: Hook): void {
    this.#hooks.push(hook);
  }

  async #start(id: number, barrel: string, turn: Turn): Promise<void> {
    const reply = this.parts.link.replier();
    this.#open.set(id, { barrel, spender: this.#spender(barrel), ...turn });
    const steps = [() => this.emit('started', barrel, turn), ...this.#hooks.map((hook) => () => hook(barrel, turn))];
    await Promise.all(steps.map((step) => this.#attempt(step)));
    reply({ type: 'turn-released', id });
  }

  #end(id: number, outcome: TurnOutcome): void {
    const open = this.#open.get(id);
    if (!open) return;
    this.#open.delete(id);
    void this.#attempt(() => open.spender && this.#counts.add(open.spender, outcome));
    void this.#attempt(() => this.emit('ended', open.barrel, { side: open.side, ...outcome }));
  }

  /** Looked up when the turn starts, since the barrel may be gone when it ends. */
  #spender(barrel: string): Spender | undefined {
    const record = this.parts.fleet.named(barrel)?.record;
    if (!record) return undefined;
    const { workspace, tool, task, startedAt } = record;
    return { barrel, workspace, tool, task, startedAt };
  }

  /** An error that reached the link would restart the proxy, and cut every barrel's connections. */
  async #attempt(step: () => unknown): Promise<void> {
    try {
      await step();
    } catch (error) {
      this.parts.log(`While following a turn: ${messageOf(error)}`);
    }
  }
}
