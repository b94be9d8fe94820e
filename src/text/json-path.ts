/** Reads and changes one member of a JSON value, named by the keys that lead to it. */
const isContainer = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;

export const memberAt = (value: unknown, path: string[]): unknown =>
  path.reduce((parent, key) => (isContainer(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined), value);

/** A copy of `value` with this member, or without it if that is undefined. */
export function withMember(value: unknown, [key, ...rest]: string[], member: unknown): unknown {
  if (key === undefined) return member;
  if (member === undefined && memberAt(value, [key, ...rest]) === undefined) return value;
  const changed = { ...(isContainer(value) && value), [key]: withMember(memberAt(value, [key]), rest, member) };
  return Object.fromEntries(Object.entries(changed).filter(([, one]) => one !== undefined));
}
