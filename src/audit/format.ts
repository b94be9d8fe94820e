import { printable } from '../text/printable.ts';
import { describeOperations, describePush } from '../text/request-content.ts';
import type { AuditEntry } from './entry.ts';

const two = (value: number): string => String(value).padStart(2, '0');

export function localTime(time: string | number): string {
  const at = new Date(time);
  return `${at.getFullYear()}-${two(at.getMonth() + 1)}-${two(at.getDate())} ${two(at.getHours())}:${two(at.getMinutes())}:${two(at.getSeconds())}`;
}

/** One human-readable line. */
export function formatEntry(entry: AuditEntry): string {
  const why = [
    entry.rule ?? entry.reason,
    entry.by !== 'policy' && `by ${entry.by}`,
    entry.mcp && `MCP tool ${entry.mcp.join(', ')}`,
    entry.push && describePush(entry.push),
    entry.graphql && describeOperations(entry.graphql),
    entry.error,
  ];
  const what = entry.event
    ? [entry.event.padEnd(7), entry.decision === 'denied' && 'denied']
    : [entry.decision.padEnd(7)];
  const words = [
    localTime(entry.time),
    ...what,
    entry.barrel,
    !entry.event && entry.method,
    entry.url,
    entry.status !== null && String(entry.status),
  ];
  return printable(`${words.filter(Boolean).join(' ')} (${why.filter(Boolean).join(', ')})`);
}
