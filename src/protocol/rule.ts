import * as z from 'zod';

/** What becomes of a request that no rule covers: it is denied, held or allowed. */
const networkSchema = z.enum(['strict', 'default', 'open']);
export type Network = z.infer<typeof networkSchema>;

/** A barrel's profile, as far as the policy needs it. */
export const policyProfileSchema = z.object({ name: z.string(), network: networkSchema });
export type PolicyProfile = z.infer<typeof policyProfileSchema>;

/** A rule in force: normalised, and marked with where it came from. */
export const ruleSchema = z.object({
  action: z.enum(['allow', 'deny', 'ask']),
  host: z.string(),
  ports: z.array(z.number()).optional(),
  methods: z.array(z.string()).optional(),
  path: z.string().optional(),
  tools: z.array(z.string()).optional(),
  workspace: z.string().optional(),
  /** Only for the barrel of this name: the rule is for the provider that the user chose there. */
  barrel: z.string().optional(),
  /** Only for barrels with the profile of this name. */
  profile: z.string().optional(),
  mcpTools: z.array(z.string()).optional(),
  gitRefs: z.array(z.string()).optional(),
  graphql: z.enum(['query', 'mutation']).optional(),
  inspect: z.boolean().optional(),
  kind: z.enum(['rule', 'whitelist', 'default', 'project']),
  /** Where it is defined, as shown to the user: `rules[2]`, `claude default 1`. Unique. */
  id: z.string(),
});
export type Rule = z.infer<typeof ruleSchema>;

/** A decision for one barrel and host that lasts some minutes. A denial covers every port and method. */
export const grantSchema = z.object({
  id: z.string(),
  action: z.enum(['allow', 'deny']),
  barrel: z.string(),
  host: z.string(),
  port: z.number(),
  method: z.string(),
  expiresAt: z.number(),
});
export type Grant = z.infer<typeof grantSchema>;
