import { messageOf, UserError } from '../errors.ts';

/** Like `Promise.all`, but it waits for every job, and then throws one error that names each failure. */
export async function allOrThrow(jobs: Promise<unknown>[]): Promise<void> {
  const results = await Promise.allSettled(jobs);
  throwAll(results.flatMap((result) => (result.status === 'rejected' ? [result.reason as unknown] : [])));
}

export function throwAll(errors: unknown[]): void {
  if (errors.length === 1) throw errors[0];
  if (errors.length > 1) throw new UserError([...new Set(errors.map(messageOf))].join('\n'));
}
