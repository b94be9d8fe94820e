import * as z from 'zod';

/** How every placeholder for an access key ID begins. */
export const AWS_PLACEHOLDER_PREFIX = 'ASIACOOPER';

export const awsKeysSchema = z.object({
  accessKeyId: z.string(),
  secretAccessKey: z.string(),
  sessionToken: z.string().optional(),
});
export type AwsKeys = z.infer<typeof awsKeysSchema>;

/** AWS's secret key is never sent, so the proxy signs with it instead of substituting it. */
export const awsSecretSchema = z.object({
  placeholders: awsKeysSchema,
  /** Absent until a request first needs them. */
  real: awsKeysSchema.optional(),
  /** In hex. It encrypts the credentials that AWS issues to a barrel. */
  encryptionKey: z.string(),
});
export type AwsSecret = z.infer<typeof awsSecretSchema>;
