import { runGit, type Invocation } from './invocation.ts';

export function withGuardedFiles(invocation: Invocation): Promise<number> {
  return runGit(invocation);
}
