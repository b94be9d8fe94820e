/** The proxy shows the host a barrel's request for tokens, and then, if the host asks for it, the response. */
import * as z from 'zod';

const headers = z.array(z.tuple([z.string(), z.string()]));

export const tokenResponseSchema = z.object({ status: z.number(), headers, body: z.string() });
export type TokenResponse = z.infer<typeof tokenResponseSchema>;

export const tokenCallSchema = z.object({
  barrel: z.string(),
  url: z.string(),
  headers,
  /** Empty if it was not read. */
  body: z.string(),
  /** The MCP server whose login the barrel has just looked up. */
  mcpHost: z.string().optional(),
  response: tokenResponseSchema.optional(),
});
export type TokenCall = z.infer<typeof tokenCallSchema>;

/** The response for the barrel, or else to send the request on: as any other, or with its response shown first. */
export const tokenResultSchema = z.union([tokenResponseSchema, z.enum(['forward', 'intercept'])]);
export type TokenResult = z.infer<typeof tokenResultSchema>;
