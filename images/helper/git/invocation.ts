/** A git command line, and running the real git. */
import { spawn, spawnSync, type SpawnOptions } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { resolve } from 'node:path';

export interface Invocation {
  /** The real git. */
  program: string;
  /** Where it runs, after any `-C`. */
  cwd: string;
  env: NodeJS.ProcessEnv;
  /** The options before the subcommand, less `-C`. */
  options: string[];
  subcommand: string;
  args: string[];
}

const TAKES_VALUE = [
  '-C',
  '-c',
  '--git-dir',
  '--work-tree',
  '--namespace',
  '--config-env',
  '--super-prefix',
  '--attr-source',
];
const FORWARDED_SIGNALS = ['SIGTERM', 'SIGHUP', 'SIGINT', 'SIGQUIT'] as const;

export function parseInvocation(program: string, argv: string[], startIn: string, env: NodeJS.ProcessEnv): Invocation {
  const words = [...argv];
  const options: string[] = [];
  let cwd = startIn;
  while (words[0]?.startsWith('-')) {
    const option = words.splice(0, TAKES_VALUE.includes(words[0]) ? 2 : 1);
    if (option[0] === '-C') cwd = resolve(cwd, option[1] ?? '');
    else options.push(...option);
  }
  const [subcommand = '', ...args] = words;
  return { program, cwd, env, options, subcommand, args };
}

/** What the real git prints for `args`, in the same repository and with the same options. Undefined if it fails. */
export function askGit({ program, cwd, env, options }: Invocation, args: string[]): string | undefined {
  const { status, stdout } = spawnSync(program, ['-C', cwd, ...options, ...args], {
    env,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'ignore'],
    maxBuffer: Infinity,
  });
  return status === 0 ? stdout.replace(/\n$/, '') : undefined;
}

/** Runs it on this process's own input and output, and gives its exit code as a shell would. */
export async function runGit(invocation: Invocation, overrides: SpawnOptions = {}): Promise<number> {
  const { program, cwd, env, options, subcommand, args } = invocation;
  const child = spawn(program, ['-C', cwd, ...options, subcommand, ...args], { env, stdio: 'inherit', ...overrides });
  const forward = (signal: NodeJS.Signals): void => void child.kill(signal);
  for (const signal of FORWARDED_SIGNALS) process.on(signal, forward);
  try {
    const [code, signal] = (await once(child, 'exit')) as [number | null, NodeJS.Signals];
    return code ?? 128 + constants.signals[signal];
  } finally {
    for (const signal of FORWARDED_SIGNALS) process.off(signal, forward);
  }
}
