/** A WebSocket passes the gate once but carries many requests, so each of those meets the token budget here. */
import type { ClientRequest } from '../message.ts';
import { previewOf } from '../preview.ts';
import { refusalText, statusFor } from '../refusal.ts';
import type { ProxyState } from '../state.ts';
import { urlOf, type Target } from '../target.ts';

export const BUDGET_SPENT = 'This barrel has used its token_budget.';

/** Resolves with what to tell the agent if the request may not be sent. */
export async function holdMessageOverBudget(
  state: ProxyState,
  request: ClientRequest,
  target: Target,
  closed: Promise<void>,
): Promise<string | undefined> {
  const { barrel } = request.connection;
  const budget = await state.turns.overBudget(barrel.name);
  if (!budget) return undefined;
  const arrivedAt = Date.now();
  const describe = async () => ({ ...(await previewOf(request, target)), budget: { ...budget, isOnlyReason: true } });
  const { allow, ...verdict } = await state.queue.hold(barrel, describe, closed);
  state.recorder.add({
    ...{ ...verdict, time: Date.now(), ms: Date.now() - arrivedAt },
    ...{ barrel: barrel.name, method: request.method, url: urlOf(target) },
    ...(allow
      ? { decision: 'allowed', status: null }
      : { decision: 'denied', status: statusFor(verdict.reason), error: BUDGET_SPENT }),
  });
  return allow ? undefined : refusalText(verdict.reason, BUDGET_SPENT);
}
