import { existsSync, readdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { RequestRecord } from '../protocol/link.ts';
import type { ShownContent } from '../protocol/request-content.ts';

/** One line of the audit log. An entry that is not a request has the same fields, and an `event`. */
export interface AuditEntry extends ShownContent {
  time: string;
  event?:
    | 'bridge'
    | 'clipboard'
    | 'settings'
    | 'grant'
    | 'lock'
    | 'alert'
    | 'credential'
    | 'expose'
    | 'file'
    | 'git-config'
    | 'remote'
    | 'undo';
  barrel: string;
  method: string;
  url: string;
  decision: 'allowed' | 'denied';
  reason: string;
  status: number | null;
  /** `panel`, `cli` or `device:NAME` for the user; else `policy`, `timer`, `client` or `file`. */
  by: string;
  rule?: string;
  ms?: number;
  error?: string;
}

export type AuditEvent = Pick<AuditEntry, 'url' | 'reason' | 'by'> &
  Required<Pick<AuditEntry, 'event'>> &
  Partial<AuditEntry>;

export function entryOf({
  time,
  barrel,
  method,
  url,
  decision,
  reason,
  status,
  by,
  rule,
  ms,
  mcp,
  push,
  graphql,
  error,
}: RequestRecord): AuditEntry {
  return {
    time: new Date(time).toISOString(),
    barrel,
    method,
    url,
    decision,
    reason,
    status,
    by,
    rule,
    ms,
    mcp,
    push,
    graphql,
    error,
  };
}

export function eventEntry({ event, ...rest }: AuditEvent): AuditEntry {
  return {
    time: new Date().toISOString(),
    event,
    barrel: '',
    method: event.toUpperCase(),
    decision: 'allowed',
    status: null,
    ...rest,
  };
}

export const auditFile = (home: string): string => join(home, 'logs', 'audit.jsonl');

/** Only the numbers that rotation gives. A copy that the user named by its date must not be rotated away. */
const ROTATION_NUMBER = /^[1-9]\d{0,6}$/;

/** A rotated log's files, oldest first: `name.1`, `name.2`, and last `name` itself. */
export function logFiles(file: string): string[] {
  const [folder, prefix] = [dirname(file), `${basename(file)}.`];
  const numbers = (existsSync(folder) ? readdirSync(folder) : [])
    .flatMap((name) => (name.startsWith(prefix) ? name.slice(prefix.length) : []))
    .filter((suffix) => ROTATION_NUMBER.test(suffix))
    .map(Number);
  return [...numbers.sort((a, b) => a - b).map((number) => `${file}.${number}`), file];
}
