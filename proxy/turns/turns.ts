/** Tells the host of each turn, and learns from it when a response may pass and whether a budget is spent. */
import { LIMITS } from '../../src/protocol/limits.ts';
import type { OverBudget, TurnOutcome, TurnReply } from '../../src/protocol/turn.ts';
import type { Link } from '../link.ts';

export interface OpenTurn {
  /** Resolves once the response may go to the barrel. */
  released: Promise<void>;
  end(outcome: TurnOutcome): void;
}

export class Turns {
  readonly #waiting = new Map<number, (over?: OverBudget) => void>();
  #lastId = 0;

  constructor(private readonly link: Pick<Link, 'send'>) {}

  start(barrel: string, side: boolean): OpenTurn {
    const id = ++this.#lastId;
    const timer = setTimeout(() => this.#resolve(id), LIMITS.responseWaitMs);
    const released = new Promise<void>((resolve) => this.#waiting.set(id, () => resolve(clearTimeout(timer))));
    this.link.send({ type: 'turn-started', id, barrel, side });
    return { released, end: (outcome) => this.link.send({ type: 'turn-ended', id, outcome }) };
  }

  /** The link keeps its order, so the host has counted every turn that has ended. If it dies, so does the proxy. */
  overBudget(barrel: string): Promise<OverBudget | undefined> {
    const id = ++this.#lastId;
    this.link.send({ type: 'budget', id, barrel });
    return new Promise((resolve) => this.#waiting.set(id, resolve));
  }

  receive(reply: TurnReply): void {
    this.#resolve(reply.id, reply.type === 'budget' ? reply.over : undefined);
  }

  #resolve(id: number, over?: OverBudget): void {
    this.#waiting.get(id)?.(over);
    this.#waiting.delete(id);
  }
}
