import type { OverBudget } from '../protocol/turn.ts';

/** In the audit log, the `rule` of a request that was held for its barrel's tokens alone. */
export const BUDGET_RULE = 'token_budget';

const grouped = (amount: number): string => amount.toLocaleString('en-US');

export const describeSpent = ({ used, limit }: OverBudget): string =>
  `has used ${grouped(used)} tokens of its budget of ${grouped(limit)}`;

export const describeStep = ({ step }: OverBudget): string => `${grouped(step)} more tokens`;
