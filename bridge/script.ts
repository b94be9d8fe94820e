import { spawn } from 'node:child_process';
import { accessSync, constants as access } from 'node:fs';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';
import { messageOf } from '../src/errors.ts';

export const MAX_OUTPUT_BYTES = 1024 * 1024;

// The exit code of timeout(1).
const TIMED_OUT = 124;
const GRACE_MS = 1000;

export interface ScriptResult {
  exitCode: number;
  stdout: string;
  stderr: string;
  timedOut: boolean;
}

export interface ScriptOptions {
  cwd: string;
  env: NodeJS.ProcessEnv;
  timeoutMs: number;
  signal: AbortSignal;
}

function commandFor(script: string): [string, string[]] {
  try {
    accessSync(script, access.X_OK);
    return [script, []];
  } catch {
    // It is not executable. If it is also missing or unreadable, bash reports that.
    return ['bash', [script]];
  }
}

/** Output past the cap is read and dropped, so that the script is neither blocked nor killed for it. */
function collect(stream: Readable): () => string {
  const chunks: Buffer[] = [];
  let size = 0;
  stream.on('data', (chunk: Buffer) => {
    if (size < MAX_OUTPUT_BYTES) chunks.push(chunk);
    size += chunk.length;
  });
  return () => {
    const text = Buffer.concat(chunks, Math.min(size, MAX_OUTPUT_BYTES)).toString();
    return size > MAX_OUTPUT_BYTES ? `${text}\n[Cooper cut the output here, at 1 MB of ${size} bytes.]\n` : text;
  };
}

/** Runs it with no arguments and no input, in its own process group, all of which is killed at the time limit. */
export function runScript(script: string, { cwd, env, timeoutMs, signal }: ScriptOptions): Promise<ScriptResult> {
  const child = spawn(...commandFor(script), { cwd, env, stdio: ['ignore', 'pipe', 'pipe'], detached: true });
  const [stdout, stderr] = [collect(child.stdout), collect(child.stderr)];
  let timedOut = false;
  const killGroup = (name: NodeJS.Signals): void => {
    try {
      process.kill(-child.pid!, name);
    } catch {
      // The group has already exited, so there is nothing to signal.
    }
  };
  const abort = (): void => killGroup('SIGKILL');
  const timer = setTimeout(() => {
    timedOut = true;
    killGroup('SIGTERM');
    setTimeout(abort, GRACE_MS).unref();
  }, timeoutMs);
  signal.addEventListener('abort', abort);

  return new Promise<ScriptResult>((resolve) => {
    child.on('error', (error) =>
      resolve({
        exitCode: 126,
        stdout: '',
        stderr: `The script could not start: ${messageOf(error)}. Check its #! line.`,
        timedOut,
      }),
    );
    child.on('exit', (code, name) => {
      if (timedOut) abort();
      const finish = (): void => {
        const notice = timedOut ? `\n[Cooper ended the script at its time limit of ${timeoutMs / 1000} s.]\n` : '';
        resolve({
          exitCode: timedOut ? TIMED_OUT : (code ?? 128 + constants.signals[name!]),
          stdout: stdout(),
          stderr: stderr() + notice,
          timedOut,
        });
      };
      // A server that the script started may keep the pipes open.
      child.on('close', finish);
      setTimeout(finish, 200);
    });
  }).finally(() => {
    clearTimeout(timer);
    signal.removeEventListener('abort', abort);
  });
}
