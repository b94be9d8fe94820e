import { createHash } from 'node:crypto';

/** How a credential is remembered without being kept. */
export const fingerprint = (credential: string): string =>
  createHash('sha256').update(credential).digest('base64url').slice(0, 27);
