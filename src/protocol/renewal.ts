import * as z from 'zod';

/** How the proxy gets a new value for a secret that expires. Times are in milliseconds since the epoch. */
export const renewalSchema = z.object({
  source: z.string(),
  /** Changes whenever the host has dealt with a `renew`, whatever came of it. */
  serial: z.number(),
  renewAt: z.number().optional(),
  /** Until then, neither a rejection nor an error is a reason to ask again. */
  pausedUntil: z.number(),
  /** Why the last attempt failed. */
  error: z.string().optional(),
});
export type Renewal = z.infer<typeof renewalSchema>;

export const renewSchema = z.object({
  type: z.literal('renew'),
  source: z.string(),
  serial: z.number(),
  /** The value's host rejected it before its time. */
  rejected: z.boolean(),
});
