import type { Installation } from '../config/installation.ts';
import { ask, unlessNotRunning } from '../control/client.ts';
import { codeOf } from '../errors.ts';
import { printableJson } from '../text/printable.ts';
import { readUsage, type UsageRow } from '../usage/usage-file.ts';
import { printTable } from './terminal/table.ts';

const COUNTS = ['requests', 'input_tokens', 'output_tokens', 'cached_tokens'] as const;
const TITLES = ['REQUESTS', 'INPUT', 'OUTPUT', 'CACHED'];

const grouped = (amount: number): string => amount.toLocaleString('en-US');

async function currentRows(installation: Installation): Promise<UsageRow[]> {
  // A supervisor of another version cannot be asked, but its file is at most moments old.
  const live = await ask(installation, { type: 'usage' }).catch((error: unknown) =>
    codeOf(error) === 'VERSION' ? undefined : unlessNotRunning(error),
  );
  const order = ({ barrel, workspace, model }: UsageRow): string => `${barrel} ${workspace} ${model}`;
  return (live ?? readUsage(installation)?.rows ?? []).toSorted((a, b) => (order(a) < order(b) ? -1 : 1));
}

export async function run(installation: Installation, { json }: { json?: boolean }): Promise<void> {
  const rows = await currentRows(installation);
  if (json) return console.log(printableJson(rows));
  if (rows.length === 0) return console.log('No agent has used tokens yet.');
  const total = (key: (typeof COUNTS)[number] | 'incomplete_requests'): number =>
    rows.reduce((sum, row) => sum + row[key], 0);
  const totals = COUNTS.map((key) => grouped(total(key)));
  const aligned = (cells: string[]): string[] =>
    cells.map((cell, column) => cell.padStart(Math.max(TITLES[column]!.length, totals[column]!.length)));
  // Two folders of one name give their barrels one name.
  const isAmbiguous =
    new Set(rows.map((row) => row.barrel + row.workspace)).size > new Set(rows.map((row) => row.barrel)).size;
  printTable([
    ['BARREL', 'MODEL', ...aligned(TITLES), isAmbiguous ? 'WORKSPACE' : ''],
    ...rows.map((row) => [
      ...[row.barrel, row.model, ...aligned(COUNTS.map((key) => grouped(row[key])))],
      isAmbiguous ? row.workspace : '',
    ]),
    ...(rows.length > 1 ? [['total', '', ...aligned(totals), '']] : []),
  ]);
  const incomplete = total('incomplete_requests');
  if (incomplete > 0)
    console.log(
      `\n${grouped(incomplete)} of the responses ended early or had no counts, so the true figures are higher.`,
    );
}
