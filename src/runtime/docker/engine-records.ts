/**
 * The engines on which this installation has made things, one file each. Without them, an engine that is offline
 * could not be told from one that was never used.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod';
import type { Installation } from '../../config/installation.ts';
import { ownedNames } from '../../config/owned.ts';
import { UserError } from '../../errors.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { readText } from '../../files/text.ts';
import type { EngineAddress } from '../runtime.ts';
import { parseStoredJson } from '../stored-barrel.ts';

const recordSchema = z.object({
  version: z.literal(1),
  address: z.union([
    z.object({ socketPath: z.string() }),
    z.object({
      host: z.string(),
      port: z.number(),
      tls: z.object({ folder: z.string(), verify: z.boolean() }).optional(),
    }),
    z.object({ ssh: z.array(z.string()) }),
  ]),
  /** Whether containers or networks may be there. Images and volumes may be for as long as the record exists. */
  active: z.boolean(),
});

export interface EngineRecord {
  file: string;
  address: EngineAddress;
  active: boolean;
}

export const engineRecordFile = ({ home }: Installation, engineKey: string): string =>
  join(home, 'engines', `${engineKey}.json`);

export function writeEngineRecord({ file, address, active }: EngineRecord): void {
  const text = `${JSON.stringify({ version: 1, address, active })}\n`;
  if (readText(file) !== text) writeAtomically(file, text);
}

/** Call it before making anything on the engine. It never turns `active` off. */
export function recordEngineUse(record: EngineRecord): void {
  if (record.active || !existsSync(record.file)) writeEngineRecord(record);
}

export function readEngineRecords(installation: Installation): EngineRecord[] {
  const names = ownedNames(installation, 'engines').filter((name) => name.endsWith('.json'));
  return names.map((name) => {
    const file = join(installation.home, 'engines', name);
    const { data } = recordSchema.safeParse(parseStoredJson(readText(file)));
    if (!data) throw new UserError(`${file} is damaged, or from a newer Cooper. Upgrade Cooper, or remove the file.`);
    return { file, address: data.address, active: data.active };
  });
}
