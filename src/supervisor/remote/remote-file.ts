/** remote.json: whether and where the page is served, and the paired devices. */
import { join } from 'node:path';
import * as z from 'zod';
import type { Installation } from '../../config/installation.ts';
import { siteSettingsSchema } from '../../control/requests/remote.ts';
import { UserError } from '../../errors.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { readText } from '../../files/text.ts';

const FORMAT = 1;

const deviceSchema = z.object({
  name: z.string().regex(/^[a-z0-9-]+$/),
  /** SHA-256. A token is 256 random bits, so a slow hash would add nothing. */
  tokenHash: z.string().regex(/^[0-9a-f]{64}$/),
  origin: z.url(),
  /** The port that the page had then. */
  port: z.number(),
  pairedAt: z.number(),
  seenAt: z.number(),
});
export type Device = z.infer<typeof deviceSchema>;

const recordSchema = z.object({
  format: z.literal(FORMAT),
  on: z.boolean(),
  settings: siteSettingsSchema,
  /** Cooper's own, in PEM. It is kept so that its fingerprint stays the one that the user checked. */
  certificate: z.object({ cert: z.string(), key: z.string() }).optional(),
  devices: z.array(deviceSchema),
});
export type RemoteRecord = z.infer<typeof recordSchema>;

function parseRecord(text: string, path: string): RemoteRecord {
  let stored: { format?: unknown } | null = null;
  try {
    stored = JSON.parse(text);
  } catch {
    // It is reported as damaged, below.
  }
  if (Number(stored?.format) > FORMAT)
    throw new UserError(`${path} is from a newer Cooper. Upgrade, or remove it and pair your devices again.`);
  const record = recordSchema.safeParse(stored).data;
  if (!record) throw new UserError(`${path} is damaged. Remove it, and pair your devices again.`);
  return record;
}

/** Read once, and changed in memory only after the change is on disk. */
export class RemoteFile {
  readonly #path: string;
  #record?: RemoteRecord;

  constructor({ home }: Installation) {
    this.#path = join(home, 'remote.json');
  }

  read(): RemoteRecord {
    if (this.#record) return this.#record;
    const text = readText(this.#path);
    return (this.#record =
      text === undefined ? { format: FORMAT, on: false, settings: {}, devices: [] } : parseRecord(text, this.#path));
  }

  update(change: Partial<RemoteRecord>): void {
    const record = { ...this.read(), ...change };
    writeAtomically(this.#path, `${JSON.stringify(record, null, 2)}\n`);
    this.#record = record;
  }
}
