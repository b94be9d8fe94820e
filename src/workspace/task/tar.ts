import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { UserError } from '../../errors.ts';
import { printable } from '../../text/printable.ts';
import { stderrTail } from '../git.ts';

export interface Tar {
  output: Readable;
  /** Settles when tar has exited. */
  done: Promise<void>;
  stop(): void;
}

/** The system's tar, which copies a link as a link and is many times quicker than a walk from Node.js. */
export function tar(folder: string, args: string[], { input, signal }: { input?: Readable; signal: AbortSignal }): Tar {
  signal.throwIfAborted();
  const env = { PATH: process.env.PATH, LC_ALL: 'C', COPYFILE_DISABLE: '1' };
  const child = spawn('tar', ['-C', folder, ...args], { cwd: '/', env });
  const stop = (): void => {
    child.kill('SIGKILL');
    // Output that nobody reads would delay `close`. Draining it also ends the input of whatever it was piped to.
    child.stdout.resume();
  };
  signal.addEventListener('abort', stop, { once: true });
  let stderr = '';
  child.stderr.on('data', (chunk: Buffer) => (stderr = (stderr + chunk).slice(-4000)));
  // Safe to ignore: tar may stop reading before the archive's padding, and fails by itself if it lacks anything else.
  child.stdin.on('error', () => {});
  if (input) input.pipe(child.stdin);
  const done = once(child, 'close')
    .finally(() => signal.removeEventListener('abort', stop))
    .then(([code]) => {
      signal.throwIfAborted();
      const onlyChanged = code === 1 && stderr.includes('file changed as we read it');
      if (code !== 0 && !onlyChanged)
        throw new UserError(`Cooper could not copy ${printable(folder)}: ${stderrTail(stderr)}`);
    });
  return { output: child.stdout, done, stop };
}
