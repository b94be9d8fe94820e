import type { Installation } from '../config/installation.ts';
import { printableJson } from '../text/printable.ts';
import { describeOperations, describePush } from '../text/request-content.ts';
import { describeSpent, describeStep } from '../text/budget.ts';
import type { Missed, Pending } from '../store/requests.ts';
import { ask } from '../control/client.ts';
import { printTable } from './terminal/table.ts';

const msLeft = ({ pausedMs, expiresAt }: Pending): number => pausedMs ?? expiresAt - Date.now();

function asJson(request: Pending | Missed): object {
  const { id, barrel, method, url, bodyPreview, bodyBytes, riskFlags, mcp, push, graphql, rule, budget } = request;
  const headers = new Map<string, string[]>();
  for (const [name, value] of request.headers)
    headers.set(name.toLowerCase(), [...(headers.get(name.toLowerCase()) ?? []), value]);
  return {
    ...{ id, barrel, method, url },
    headers: Object.fromEntries([...headers].map(([name, values]) => [name, values.join(', ')])),
    body_preview: bodyPreview,
    expires_at: new Date('missedAt' in request ? request.missedAt : Date.now() + msLeft(request)).toISOString(),
    body_bytes: bodyBytes,
    paused: request.pausedMs !== undefined,
    marks: riskFlags,
    mcp,
    push,
    graphql,
    rule,
    budget: budget && { used: budget.used, limit: budget.limit, approval_adds: budget.step },
    ...('missedAt' in request && { reason: request.reason }),
  };
}

function timeOf(request: Pending | Missed): string {
  if (!('missedAt' in request)) return `${Math.ceil(msLeft(request) / 1000)} s`;
  const seconds = Math.round((Date.now() - request.missedAt) / 1000);
  return seconds < 100 ? `${seconds} s` : `${Math.round(seconds / 60)} min`;
}

export async function run(
  installation: Installation,
  { json, missed }: { json?: boolean; missed?: boolean },
): Promise<void> {
  const requests: (Pending | Missed)[] = await ask(installation, { type: missed ? 'missed' : 'pending' });
  if (json) return console.log(printableJson(requests.map(asJson)));
  if (requests.length === 0) {
    console.log(missed ? 'No request was missed in the last hour.' : 'No request is waiting.');
    if (!missed && process.stderr.isTTY && (await ask(installation, { type: 'missed' })).length > 0)
      console.error('Some were missed. `cooper pending --missed` lists them.');
    return;
  }
  const rows = requests.map((request) => {
    const { id, barrel, method, url, riskFlags, mcp, push, graphql, budget } = request;
    const does =
      (budget && `the barrel ${describeSpent(budget)}; approving allows ${describeStep(budget)}`) ||
      (push && describePush(push)) ||
      (graphql && describeOperations(graphql));
    return [
      id,
      timeOf(request),
      barrel,
      [...riskFlags.map(({ kind }) => kind), ...(mcp ?? []).map((name) => `mcp:${name}`)].join(','),
      `${method} ${url}${does ? ` (${does})` : ''}`,
    ];
  });
  printTable([['ID', missed ? 'AGO' : 'LEFT', 'BARREL', 'NOTICE', 'REQUEST'], ...rows]);
  if (missed && process.stderr.isTTY) console.error('`cooper approve ID --for 10m` lets the retry of one pass.');
}
