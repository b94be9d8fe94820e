/** A push and GraphQL operations in words, for Monitor, `pending` and the log. */
import type { Operation, Push } from '../protocol/request-content.ts';

export const describeRefs = ({ refs, more, options }: Push): string[] => [
  ...refs.map(({ change, ref }) => `${change} ${ref}`),
  ...(refs.length === 0 ? ['no ref: git checks its access before a large push'] : []),
  ...(more ? [`and ${more} more`] : []),
  ...(options ? ['with push options'] : []),
];

export const describePush = (push: Push): string => `push to ${push.repository}: ${describeRefs(push).join(', ')}`;

export const describeOperations = (operations: Operation[]): string =>
  operations.map(({ type, fields }) => `${type} ${fields.join(', ')}`).join('; ');
