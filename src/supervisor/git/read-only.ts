import { UserError } from '../../errors.ts';
import type { Barrel } from '../fleet/barrel.ts';

/** The host writes guarded files on a barrel's behalf, which must not get around a read-only workspace. */
export function requireWritable(barrel: Barrel): Barrel {
  const { readOnly, profile } = barrel.record;
  if (readOnly) throw new UserError(`The workspace is read-only with the profile ${profile}.`);
  return barrel;
}
