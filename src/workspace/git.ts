/** The one place where the host runs git. It never does so in a task's clone. */
import { spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { codeOf, UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';

export interface GitOptions {
  env?: Record<string, string>;
  input?: string | Buffer | Readable;
  timeoutMs?: number;
  /** The most that it may print. */
  maxBytes?: number;
}

export interface GitResult {
  code: number;
  stdout: Buffer;
  stderr: string;
}

export class GitMissing extends UserError {}

const MEGABYTE = 1024 * 1024;

/** Cooper may be started by a hook or an alias, where GIT_DIR and its like name some other repository. */
function inherited(): NodeJS.ProcessEnv {
  const kept = ([name]: [string, unknown]): boolean =>
    !/^GIT_(?!CONFIG_(GLOBAL|SYSTEM|NOSYSTEM)$|EXEC_PATH$)/.test(name);
  return Object.fromEntries(Object.entries(process.env).filter(kept));
}

/** Resolves whatever the exit code is. */
export function tryGit(folder: string, args: string[], options: GitOptions = {}): Promise<GitResult> {
  const { input, timeoutMs = 600_000, maxBytes = 512 * MEGABYTE } = options;
  const env = { ...inherited(), LC_ALL: 'C', GIT_OPTIONAL_LOCKS: '0', GIT_TERMINAL_PROMPT: '0', ...options.env };
  return new Promise((resolve, reject) => {
    // Started from `/`, so that a relative entry in PATH cannot find a `git` that a barrel wrote.
    const child = spawn('git', ['-C', folder, ...args], { cwd: '/', env });
    const stop = (why: string): void => {
      child.kill('SIGKILL');
      reject(new UserError(`Git ${why} in ${printable(folder)}. Check that \`git status\` works there.`));
    };
    const timer = setTimeout(stop, timeoutMs, `did not answer within ${timeoutMs / 1000} s`);
    const chunks: Buffer[] = [];
    let bytes = 0;
    let stderr = '';
    child.stdout.on('data', (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes > maxBytes) stop(`printed more than the limit of ${maxBytes / MEGABYTE} MB`);
      else chunks.push(chunk);
    });
    child.stderr.on('data', (chunk: Buffer) => (stderr = (stderr + chunk).slice(-4000)));
    child.on('error', (error) => {
      clearTimeout(timer);
      reject(codeOf(error) === 'ENOENT' ? new GitMissing('Git is not installed. Install it and try again.') : error);
    });
    child.on('close', (code) => {
      clearTimeout(timer);
      resolve({ code: code ?? 128, stdout: Buffer.concat(chunks), stderr });
    });
    // Git may stop reading early, and its exit code says why.
    child.stdin.on('error', () => {});
    if (typeof input === 'object' && 'pipe' in input) input.on('error', reject).pipe(child.stdin);
    else child.stdin.end(input);
  });
}

/** The end of a program's complaint, on one safe line. */
export const lastWords = (stderr: string): string =>
  printable(stderr.trim().split('\n').slice(-3).join(' ').slice(-600));

export async function git(folder: string, args: string[], options?: GitOptions): Promise<Buffer> {
  const { code, stdout, stderr } = await tryGit(folder, args, options);
  if (code !== 0) throw new UserError(`Git failed in ${printable(folder)}: ${lastWords(stderr)}`);
  return stdout;
}
