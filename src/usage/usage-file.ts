/** `usage.json`: the tokens that each barrel has used. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import type { Installation } from '../config/installation.ts';
import { codeOf, messageOf, UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { tokensSchema } from '../protocol/turn.ts';

const FORMAT = 1;

/** As `cooper usage --json` prints it. */
const rowSchema = z.object({
  barrel: z.string(),
  workspace: z.string(),
  tool: z.string(),
  task: z.string().optional(),
  model: z.string(),
  requests: z.number(),
  input_tokens: z.number(),
  output_tokens: z.number(),
  cached_tokens: z.number(),
  /** Those of `requests` whose response was cut short, or had no counts. */
  incomplete_requests: z.number(),
  last_used: z.string(),
});
export type UsageRow = z.infer<typeof rowSchema>;

/** A barrel's tokens since its latest start, which `token_budget` limits. */
const runSchema = z.object({
  barrel: z.string(),
  startedAt: z.number(),
  tokens: tokensSchema,
  /** The total at which the user last allowed another budget. */
  approvedAt: z.number(),
});
export type Run = z.infer<typeof runSchema>;

const usageSchema = z.object({ rows: z.array(rowSchema), runs: z.array(runSchema) });
export type StoredUsage = z.infer<typeof usageSchema>;

const fileOf = ({ home }: Installation): string => join(home, 'usage.json');

/** Undefined if there is no such file. */
export function readUsage(installation: Installation): StoredUsage | undefined {
  const file = fileOf(installation);
  const damaged = new UserError(`${file} is damaged. Move it away, and Cooper starts a new one.`);
  let value: { version?: unknown } | null;
  try {
    value = JSON.parse(readFileSync(file, 'utf8')) as typeof value;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error instanceof SyntaxError ? damaged : new UserError(`${file} cannot be read. ${messageOf(error)}`);
  }
  if (typeof value?.version === 'number' && value.version > FORMAT)
    throw new UserError(`${file} is from a newer Cooper. Upgrade Cooper.`);
  const usage = usageSchema.safeParse(value).data;
  if (!usage || value?.version !== FORMAT) throw damaged;
  return usage;
}

export function saveUsage(installation: Installation, usage: StoredUsage): void {
  writeAtomically(fileOf(installation), `${JSON.stringify({ version: FORMAT, ...usage })}\n`);
}
