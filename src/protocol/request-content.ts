/** What the proxy has read in a request's body. */
import * as z from 'zod';

const push = z.object({
  repository: z.string(),
  refs: z.array(z.object({ ref: z.string(), change: z.enum(['create', 'move', 'delete']) })),
  /** How many further refs were left out of `refs`. */
  more: z.number().optional(),
  /** It has push options, by which some servers merge or skip checks. */
  options: z.boolean(),
});
export type Push = z.infer<typeof push>;

const operation = z.object({ type: z.enum(['query', 'mutation']), fields: z.array(z.string()) });
export type Operation = z.infer<typeof operation>;

export const shownContentFields = {
  mcp: z.array(z.string()).optional(),
  push: push.optional(),
  graphql: z.array(operation).optional(),
};
export type ShownContent = z.infer<z.ZodObject<typeof shownContentFields>>;
