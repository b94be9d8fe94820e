import { createHash } from 'node:crypto';

/** JSON in which each Buffer is its SHA-256. Plain JSON would spell out every byte as a number. */
export function jsonWithHashes(value: unknown): string {
  const replace = (one: unknown): unknown => {
    if (Buffer.isBuffer(one)) return createHash('sha256').update(one).digest('hex');
    if (Array.isArray(one)) return one.map(replace);
    if (typeof one !== 'object' || one === null) return one;
    return Object.fromEntries(Object.entries(one).map(([key, member]) => [key, replace(member)]));
  };
  return JSON.stringify(replace(value));
}
