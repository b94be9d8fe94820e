/** What a runtime stores with a running barrel, so that a later `up` can adopt it. */
import * as z from 'zod';
import type { BarrelIdentity } from './runtime.ts';

const identitySchema = z.object({
  key: z.string().regex(/^[0-9a-f]{12}$/),
  tool: z.string().min(1),
  workspace: z.string().startsWith('/'),
  task: z.string().optional(),
  specHash: z.string().optional(),
  /** The first release's name for `specHash`. */
  shape: z.string().optional(),
});

/** Undefined if `stored` is not a barrel's identity. */
export function parseIdentity(stored: unknown): BarrelIdentity | undefined {
  const { data } = identitySchema.safeParse(stored);
  const specHash = data?.specHash ?? data?.shape;
  if (!data || specHash === undefined) return undefined;
  return { key: data.key, tool: data.tool, workspace: data.workspace, task: data.task, specHash };
}

/** Undefined if `text` is not JSON, which every schema then rejects. */
export function parseStoredJson(text: string | undefined): unknown {
  try {
    return JSON.parse(text ?? '');
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}
