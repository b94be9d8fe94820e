/** A turn is one request to a barrel's model provider, and its response. The proxy reports each to the host. */
import * as z from 'zod';

const count = z.number().int().nonnegative();

/** The three do not overlap: `cached` was read from the provider's cache, and `input` is the rest of the prompt. */
export const tokensSchema = z.object({ input: count, output: count, cached: count });
export type Tokens = z.infer<typeof tokensSchema>;

export const totalTokens = ({ input, output, cached }: Tokens): number => input + output + cached;

const outcome = z.object({
  /** The response asks the agent to run a tool or to go on, so that another request will follow. */
  callsTools: z.boolean(),
  /** The names of the tools that it calls. */
  tools: z.array(z.string()),
  /** Its text ends with a question mark. */
  question: z.boolean(),
  /** An error, or a response that was cut short. Agents retry most of these. */
  failed: z.boolean(),
  /** The agent itself hung up, as it does when the user interrupts it. `failed` is set too. */
  cancelled: z.boolean(),
  /** The provider began a successful response, and so may charge for it. */
  served: z.boolean(),
  model: z.string().optional(),
  /** What the provider reported, if it did. */
  tokens: tokensSchema.optional(),
});
export type TurnOutcome = z.infer<typeof outcome>;

/** Of a barrel that has used its `token_budget`. An approval allows `step` more. */
export const overBudgetSchema = z.object({ used: z.number(), limit: z.number(), step: z.number() });
export type OverBudget = z.infer<typeof overBudgetSchema>;

export const turnsFromProxy = [
  /** The response waits for `turn-released`. A `side` request offers the model no tool: a title, a quota check. */
  z.object({ type: z.literal('turn-started'), id: z.number(), barrel: z.string(), side: z.boolean() }),
  z.object({ type: z.literal('turn-ended'), id: z.number(), outcome }),
  z.object({ type: z.literal('budget'), id: z.number(), barrel: z.string() }),
] as const;

export const turnsToProxy = [
  z.object({ type: z.literal('turn-released'), id: z.number() }),
  z.object({ type: z.literal('budget'), id: z.number(), over: overBudgetSchema.optional() }),
] as const;
export type TurnReply = z.infer<(typeof turnsToProxy)[number]>;
