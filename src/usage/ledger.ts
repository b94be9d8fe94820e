/** The sums of the tokens that providers have reported. */
import type { Tokens, TurnOutcome } from '../protocol/turn.ts';
import type { Run, StoredUsage, UsageRow } from './usage-file.ts';

/** Past these, the rows and runs that were used longest ago are dropped. */
export const MAX_ROWS = 5000;
const MAX_RUNS = 500;
/** A barrel can name any model to a server that accepts it, and must not push the others' rows out that way. */
export const MAX_MODELS = 50;

const NONE: Tokens = { input: 0, output: 0, cached: 0 };

export interface Spender {
  barrel: string;
  workspace: string;
  tool: string;
  task?: string;
  startedAt: number;
}

/** Returns the new sums. Each list has what was used last at its end. */
export function addTurn(
  { rows, runs }: StoredUsage,
  { startedAt, ...who }: Spender,
  { model = 'unknown', tokens, failed }: Pick<TurnOutcome, 'model' | 'tokens' | 'failed'>,
  now: Date,
): StoredUsage {
  const own = rows.filter(
    ({ barrel, workspace, task }) => barrel === who.barrel && workspace === who.workspace && task === who.task,
  );
  const name = own.length < MAX_MODELS || own.some((row) => row.model === model) ? model : 'other';
  const old = own.find((row) => row.model === name);
  const { input, output, cached } = tokens ?? NONE;
  const row: UsageRow = {
    ...who,
    model: name,
    requests: (old?.requests ?? 0) + 1,
    input_tokens: (old?.input_tokens ?? 0) + input,
    output_tokens: (old?.output_tokens ?? 0) + output,
    cached_tokens: (old?.cached_tokens ?? 0) + cached,
    incomplete_requests: (old?.incomplete_requests ?? 0) + Number(failed || !tokens),
    last_used: now.toISOString(),
  };
  const newRows = [...rows.filter((other) => other !== old), row].slice(-MAX_ROWS);
  const latest = runs.find(({ barrel }) => barrel === who.barrel);
  // The turn of a barrel that has stopped can end after the next of that name has started.
  if (latest && latest.startedAt > startedAt) return { rows: newRows, runs };
  const before = latest?.startedAt === startedAt ? latest : { approvedAt: 0, tokens: NONE };
  const sum = (key: keyof Tokens): number => before.tokens[key] + (tokens?.[key] ?? 0);
  const run: Run = {
    ...{ barrel: who.barrel, startedAt, approvedAt: before.approvedAt },
    tokens: { input: sum('input'), output: sum('output'), cached: sum('cached') },
  };
  return { rows: newRows, runs: [...runs.filter((other) => other !== latest), run].slice(-MAX_RUNS) };
}
