/**
 * versions.json in the config folder: the exact version chosen for each language and agent, and what each tool was
 * built with.
 */
import { parse, type ParseError } from 'jsonc-parser';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import * as z from 'zod';
import type { Installation } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { readText } from '../files/text.ts';
import { exactVersion, toolchainSchema } from '../languages/releases.ts';

const FORMAT = 1;

const choiceSchema = z.object({
  mode: z.enum(['mirror', 'latest', 'pin']),
  /** The pinned version or the host's, which can be partial or have no download of its own. */
  asked: z.string().optional(),
  version: exactVersion,
  /** For a language. */
  architecture: z.string().optional(),
  toolchain: toolchainSchema.optional(),
});
export type Choice = z.infer<typeof choiceSchema>;
/** By the name of the language or agent. */
export type Choices = Record<string, Choice>;

const partSchema = z.object({ version: z.string(), extras: z.record(z.string(), z.string()).optional() });
/** What one tool's image holds, by the name of the language or agent. */
export type Built = Record<string, z.infer<typeof partSchema>>;

const recordSchema = z.object({
  chosen: z.record(z.string(), choiceSchema),
  built: z.record(z.string(), z.record(z.string(), partSchema)),
});
export type VersionRecord = z.infer<typeof recordSchema>;

const fileOf = (installation: Installation): string => join(installation.home, 'versions.json');

/** A damaged file is an error. Starting afresh would lose the recorded versions, and install newer ones unasked. */
export function readRecord(installation: Installation): VersionRecord {
  const file = fileOf(installation);
  const text = readText(file);
  if (text === undefined) return { chosen: {}, built: {} };
  const errors: ParseError[] = [];
  const stored = parse(text, errors) as { format?: unknown } | null | undefined;
  if (Number(stored?.format) > FORMAT) throw new UserError(`${file} is from a newer Cooper. Upgrade, or remove it.`);
  const record = errors.length === 0 && stored?.format === FORMAT ? recordSchema.safeParse(stored).data : undefined;
  if (record) return record;
  throw new UserError(`${file} is damaged, or is not Cooper's. Move it away, and Cooper looks the versions up again.`);
}

/** Takes no lock and writes nothing when the file already has these values. */
export async function addToRecord(installation: Installation, additions: Partial<VersionRecord>): Promise<void> {
  const merged = ({ chosen, built }: VersionRecord): string =>
    JSON.stringify(
      { format: FORMAT, chosen: { ...chosen, ...additions.chosen }, built: { ...built, ...additions.built } },
      null,
      2,
    );
  const before = readRecord(installation);
  if (isDeepStrictEqual(JSON.parse(merged(before)), JSON.parse(JSON.stringify({ format: FORMAT, ...before })))) return;
  const { withFileLock } = await import('../config/lock.ts');
  const file = fileOf(installation);
  await withFileLock(file, () => writeAtomically(file, `${merged(readRecord(installation))}\n`));
}
