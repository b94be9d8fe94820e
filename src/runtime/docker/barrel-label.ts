/** The JSON in a barrel container's label. */
import * as z from 'zod';
import type { BarrelIdentity } from '../runtime.ts';
import { parseIdentity, parseStoredJson } from '../stored-barrel.ts';

const networkSchema = z.object({
  network: z.object({ id: z.string().min(1), subnet: z.cidrv4() }),
  /** Services' addresses, by name. */
  names: z.record(z.string(), z.ipv4()),
});

export type BarrelLabel = BarrelIdentity & z.infer<typeof networkSchema>;

/** Undefined if it is missing or damaged. */
export function parseBarrelLabel(text: string | undefined): BarrelLabel | undefined {
  const stored = parseStoredJson(text);
  const [identity, network] = [parseIdentity(stored), networkSchema.safeParse(stored).data];
  return identity && network && { ...identity, ...network };
}
