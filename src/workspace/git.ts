/** The one place where the host runs git. It never does so in a clone that a barrel has had. */
import { spawn, type ChildProcess } from 'node:child_process';
import type { Readable } from 'node:stream';
import { codeOf, UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';

export interface GitOptions {
  env?: Record<string, string>;
  input?: string | Buffer | Readable;
  timeoutMs?: number;
  /** The limit on its standard output. */
  maxBytes?: number;
  /** Kills git and the programs that it started. The call rejects once git has exited. */
  signal?: AbortSignal;
}

export interface GitResult {
  code: number;
  stdout: Buffer;
  stderr: string;
}

export class GitMissing extends UserError {}

const MEGABYTE = 1024 * 1024;

/** Cooper may be started by a hook or an alias, where GIT_DIR and similar variables name some other repository. */
function inheritedEnvironment(): NodeJS.ProcessEnv {
  const kept = ([name]: [string, unknown]): boolean =>
    !/^GIT_(?!CONFIG_(GLOBAL|SYSTEM|NOSYSTEM)$|EXEC_PATH$)/.test(name);
  return Object.fromEntries(Object.entries(process.env).filter(kept));
}

function killGroup(child: ChildProcess): void {
  try {
    if (child.pid !== undefined) process.kill(-child.pid, 'SIGKILL');
  } catch (error) {
    // The group has already exited. macOS reports a group of zombies as EPERM.
    if (codeOf(error) !== 'ESRCH' && codeOf(error) !== 'EPERM') throw error;
  }
}

/** Resolves whatever the exit code is. */
export function tryGit(folder: string, args: string[], options: GitOptions = {}): Promise<GitResult> {
  const { input, signal, timeoutMs = 600_000, maxBytes = 512 * MEGABYTE } = options;
  const fixed = { LC_ALL: 'C', GIT_OPTIONAL_LOCKS: '0', GIT_TERMINAL_PROMPT: '0' };
  const env = { ...inheritedEnvironment(), ...fixed, ...options.env };
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    // Started from `/`, so that a relative entry in PATH cannot find a `git` that a barrel wrote. A call that can be
    // aborted gets its own process group, so that git's filters and subcommands are killed with it.
    const child = spawn('git', ['-C', folder, ...args], { cwd: '/', env, detached: signal !== undefined });
    let failure: unknown;
    const kill = (reason: unknown): void => {
      failure ??= reason;
      if (signal) killGroup(child);
      else child.kill('SIGKILL');
      // A subprocess that survives would hold the pipes open, and delay `close`.
      child.stdout.destroy();
      child.stderr.destroy();
    };
    const overLimit = (what: string): void =>
      kill(new UserError(`Git ${what} in ${printable(folder)}. Check that \`git status\` works there.`));
    const onAbort = (): void => kill(signal?.reason);
    signal?.addEventListener('abort', onAbort, { once: true });
    const timer = setTimeout(overLimit, timeoutMs, `did not finish within ${timeoutMs / 1000} s`);
    const stopWaiting = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
    };
    child.on('error', (error) => {
      stopWaiting();
      reject(codeOf(error) === 'ENOENT' ? new GitMissing('Git is not installed. Install it and try again.') : error);
    });

    const chunks: Buffer[] = [];
    let bytes = 0;
    let stderr = '';
    child.stdout.on('data', (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes > maxBytes) overLimit(`printed more than the limit of ${maxBytes / MEGABYTE} MB`);
      else chunks.push(chunk);
    });
    child.stderr.on('data', (chunk: Buffer) => (stderr = (stderr + chunk).slice(-4000)));
    child.on('close', (code) => {
      stopWaiting();
      if (failure) reject(failure);
      else resolve({ code: code ?? 128, stdout: Buffer.concat(chunks), stderr });
    });
    // EPIPE means that git stopped reading early, and its exit code says why.
    child.stdin.on('error', (error) => codeOf(error) === 'EPIPE' || codeOf(error) === 'ENOTCONN' || kill(error));
    if (typeof input === 'object' && 'pipe' in input) input.on('error', kill).pipe(child.stdin);
    else child.stdin.end(input);
  });
}

/** The last lines of a program's standard error, as one line that is safe to print. */
export const stderrTail = (stderr: string): string =>
  printable(stderr.trim().split('\n').slice(-3).join(' ').slice(-600));

export async function git(folder: string, args: string[], options?: GitOptions): Promise<Buffer> {
  const { code, stdout, stderr } = await tryGit(folder, args, options);
  if (code !== 0) throw new UserError(`Git failed in ${printable(folder)}: ${stderrTail(stderr)}`);
  return stdout;
}
