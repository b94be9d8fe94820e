import type { ReactNode } from 'react';
import { describeOperations, describeRefs } from '../../src/text/request-content.ts';
import type { Reason } from '../../src/protocol/link.ts';
import type { HistoryEntry } from '../../src/store/history.ts';
import { useCursor } from '../components/cursor.ts';
import { ListDetail } from '../components/list-detail.tsx';
import type { Bindings } from '../keymap.ts';
import { useLateGrant } from '../monitor/late-grant.ts';
import { useCooper } from '../state.ts';
import { fact, headerLines, quoted, type Facts } from '../text/facts.ts';
import { clock, dateAndClock, duration, shortBarrel } from '../text/format.ts';
import { bad, dim, good, joined, line, strong, type Text } from '../text/line.ts';
import type { Column } from '../text/table.ts';
import { urlLine } from '../text/url.ts';

const REASONS: Record<Reason, string> = {
  rule: 'by a rule',
  whitelist: 'by the whitelist',
  default: "by a tool's default",
  project: 'by the project file',
  profile: "by the barrel's profile",
  grant: 'by a grant',
  approved: 'by you',
  denied: 'by you',
  timeout: 'because nobody answered in time',
  abandoned: 'because the client stopped waiting',
  locked: 'because Cooper was locked',
  shutdown: 'because Cooper was shutting down',
  limit: 'because the barrel was over a limit',
  address: 'because its address is local or private',
  malformed: 'because it was malformed',
  misdirected: 'because its tunnel, TLS name and Host disagree',
};

const columns: Column<HistoryEntry>[] = [
  { title: 'Time', width: 8, cell: ({ time }) => dim(clock(time)) },
  {
    title: 'Barrel',
    width: 14,
    grow: 1,
    needs: 100,
    cell: ({ barrel }) => shortBarrel(barrel),
  },
  { title: 'Method', width: 7, cell: ({ method }) => method },
  { title: 'URL', width: 30, grow: 5, cell: ({ url }, width) => urlLine(url, width) },
  {
    title: 'Status',
    width: 6,
    cell: ({ status, error }) => (error ? bad(`${status ?? 'failed'}`) : `${status ?? ''}`),
  },
  { title: 'Reason', width: 11, needs: 64, cell: ({ reason }) => reason },
];

function detail(entry: HistoryEntry): Facts {
  const { decision, reason, rule, by, status, ms, time, error } = entry;
  const verdict = decision === 'allowed' ? good('Allowed') : bad('Denied');
  const where = (reason === 'approved' || reason === 'denied') && dim(` (${by})`);
  return [
    quoted('Request', [line(`${entry.method} `, urlLine(entry.url))]),
    fact('Decision', line(verdict, ` ${REASONS[reason]}`, where, rule && line(': ', strong(rule)))),
    fact('Barrel', entry.barrel),
    fact('Result', joined([status !== null && `${status}`, duration(ms), dateAndClock(time)], dim(' · '))),
    fact('Error', error && bad(error)),
    fact('MCP tool', entry.mcp?.join(', ')),
    fact('Refs', ...(entry.push ? describeRefs(entry.push) : [])),
    fact('GraphQL', entry.graphql && describeOperations(entry.graphql)),
    quoted('Headers', headerLines(entry.headers)),
    quoted('Response', headerLines(entry.responseHeaders)),
  ];
}

const idOf = ({ serial }: HistoryEntry): string => `${serial}`;

const wordsOf = ({ barrel, method, url, status, reason, rule, mcp }: HistoryEntry): string =>
  [barrel, method, url, status, reason, rule, mcp].join(' ');

function History({ of, empty }: { of: 'allowed' | 'blocked'; empty: Text[] }): ReactNode {
  const entries = useCooper((state) => state[of]);
  const cursor = useCursor(entries, idOf, wordsOf);
  const { selected } = cursor;
  const keys: Bindings = [useLateGrant(selected?.requestId, selected && idOf(selected))];
  return <ListDetail cursor={cursor} columns={columns} detail={detail} empty={empty} keys={keys} />;
}

export function Blocked(): ReactNode {
  const advice = dim('Requests that you or a rule denied, or that timed out, are listed here.');
  return <History of="blocked" empty={[strong('Nothing has been blocked.'), advice]} />;
}

export function Allowed(): ReactNode {
  const advice = dim('Requests that you or a rule let through are listed here.');
  return <History of="allowed" empty={[strong('Nothing has been allowed yet.'), advice]} />;
}
