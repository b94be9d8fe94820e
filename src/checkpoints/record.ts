/** `checkpoints/KEY/checkpoints.json`: the list of a workspace's checkpoints. */
import { readFileSync } from 'node:fs';
import * as z from 'zod';
import { codeOf, UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { recordFile } from './location.ts';

const VERSION = 1;

const checkpointSchema = z.object({
  number: z.number(),
  time: z.number(),
  /** Before an agent's start, before one of its turns, by `cooper checkpoint`, or before an undo. */
  kind: z.enum(['start', 'turn', 'manual', 'undo']),
  name: z.string().optional(),
  tool: z.string().optional(),
  trees: z.record(z.string(), z.string().regex(/^[0-9a-f]{40}$/)),
  files: z.number(),
  /** What it leaves out, in words. */
  leftOut: z.array(z.string()),
  /** What changed between it and the next. */
  next: z.object({ added: z.number(), changed: z.number(), removed: z.number(), git: z.boolean() }).optional(),
});

const recordSchema = z.object({
  version: z.literal(VERSION),
  workspace: z.string(),
  task: z.string().optional(),
  /** Changes whenever objects are dropped. */
  epoch: z.string(),
  /** At least the store's size, and how many checkpoints have been dropped whose objects are still in it. */
  bytes: z.number(),
  dropped: z.number(),
  lastNumber: z.number(),
  /** When the newest checkpoint was last found to be current. */
  seenAt: z.number(),
  /** The time since then, or around then, in which barrels ran. It has no end while one may. */
  barrels: z.object({ from: z.number(), to: z.number().optional() }).optional(),
  /** Hashes of the paths and contents of guarded files that no barrel wrote. */
  users: z.array(z.string()),
  /** The checkpoint that an unfinished undo was restoring. */
  restoring: z.number().optional(),
  /** Oldest first. */
  checkpoints: z.array(checkpointSchema),
});

export type Checkpoint = z.infer<typeof checkpointSchema>;
export type StoreRecord = Omit<z.infer<typeof recordSchema>, 'version'>;

export function readStoreRecord(store: string): StoreRecord | undefined {
  const file = recordFile(store);
  let value: { version?: unknown } | null | undefined;
  try {
    value = JSON.parse(readFileSync(file, 'utf8')) as typeof value;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    if (!(error instanceof SyntaxError)) throw error;
  }
  if (Number(value?.version) > VERSION) throw new UserError(`${file} is from a newer Cooper. Upgrade Cooper.`);
  const record = recordSchema.safeParse(value).data;
  if (!record) throw new UserError(`${file} is damaged. Delete ${store} to begin again with no checkpoints.`);
  return record;
}

export function writeStoreRecord(store: string, record: StoreRecord, { flush = false } = {}): void {
  writeAtomically(recordFile(store), JSON.stringify({ version: VERSION, ...record }), { flush });
}
