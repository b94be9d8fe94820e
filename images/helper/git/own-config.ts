import type { Invocation } from './invocation.ts';

export function withOwnConfig(_invocation: Invocation, run: () => Promise<number>): Promise<number> {
  return run();
}
