import type { Installation } from '../config/installation.ts';
import { printableJson } from '../text/printable.ts';
import { describeOperations, describePush } from '../text/request-content.ts';
import type { Pending } from '../store/requests.ts';
import { ask } from '../control/client.ts';
import { printTable } from './terminal/table.ts';

const msLeft = ({ pausedMs, expiresAt }: Pending): number => pausedMs ?? expiresAt - Date.now();

function asJson(request: Pending): object {
  const { id, barrel, method, url, bodyPreview, bodyBytes, riskFlags, mcp, push, graphql, rule } = request;
  const headers = new Map<string, string[]>();
  for (const [name, value] of request.headers)
    headers.set(name.toLowerCase(), [...(headers.get(name.toLowerCase()) ?? []), value]);
  return {
    ...{ id, barrel, method, url },
    headers: Object.fromEntries([...headers].map(([name, values]) => [name, values.join(', ')])),
    body_preview: bodyPreview,
    expires_at: new Date(Date.now() + msLeft(request)).toISOString(),
    body_bytes: bodyBytes,
    paused: request.pausedMs !== undefined,
    marks: riskFlags,
    mcp,
    push,
    graphql,
    rule,
  };
}

export async function run(installation: Installation, { json }: { json?: boolean }): Promise<void> {
  const pending = await ask(installation, { type: 'pending' });
  if (json) return console.log(printableJson(pending.map(asJson)));
  if (pending.length === 0) return console.log('No request is waiting.');
  const rows = pending.map((request) => {
    const { id, barrel, method, url, riskFlags, mcp, push, graphql } = request;
    const does = (push && describePush(push)) || (graphql && describeOperations(graphql));
    return [
      id,
      `${Math.ceil(msLeft(request) / 1000)} s`,
      barrel,
      [...riskFlags.map(({ kind }) => kind), ...(mcp ?? []).map((name) => `mcp:${name}`)].join(','),
      `${method} ${url}${does ? ` (${does})` : ''}`,
    ];
  });
  printTable([['ID', 'LEFT', 'BARREL', 'NOTICE', 'REQUEST'], ...rows]);
}
