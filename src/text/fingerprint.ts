import { createHash } from 'node:crypto';

/** A hash by which a credential is recognised without being stored. */
export const fingerprint = (credential: string): string =>
  createHash('sha256').update(credential).digest('base64url').slice(0, 27);
