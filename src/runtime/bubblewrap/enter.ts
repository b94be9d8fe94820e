import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { UserError } from '../../errors.ts';
import type { SandboxProcesses } from './launch.ts';
import { isAlive } from './processes.ts';

/** Runs a script of the host's programs, with the outer sandbox's capabilities, in one more of its namespaces. */
export async function runInOuterSandbox(
  { outer, init }: SandboxProcesses,
  namespace: '--mount' | '--net',
  script: string,
): Promise<void> {
  if (!isAlive(init) || !isAlive(outer)) throw new UserError('the barrel has ended');
  const namespaces = ['--user', namespace, '--preserve-credentials', '--target', String(outer.pid)];
  try {
    await promisify(execFile)('nsenter', [...namespaces, 'sh', '-c', script], { cwd: '/' });
  } catch (error) {
    // The error's own message repeats the whole script.
    const { stderr, code, signal } = error as { stderr?: string; code?: unknown; signal?: string };
    throw new UserError(stderr?.trim() || `nsenter failed with ${String(code ?? signal)}`);
  }
}
