import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { UserError } from '../../errors.ts';
import { printable } from '../../text/printable.ts';
import { lastWords } from '../git.ts';

export interface Tar {
  output: Readable;
  done: Promise<void>;
  stop(): void;
}

/** The system's tar, which copies a link as a link and is many times quicker than a walk from Node.js. */
export function tar(folder: string, args: string[], input?: Readable): Tar {
  const env = { PATH: process.env.PATH, LC_ALL: 'C', COPYFILE_DISABLE: '1' };
  const child = spawn('tar', ['-C', folder, ...args], { cwd: '/', env });
  let stderr = '';
  child.stderr.on('data', (chunk: Buffer) => (stderr = (stderr + chunk).slice(-4000)));
  child.stdin.on('error', () => {});
  if (input) input.pipe(child.stdin);
  const done = once(child, 'close').then(([code]) => {
    const onlyChanged = code === 1 && stderr.includes('file changed as we read it');
    if (code !== 0 && !onlyChanged)
      throw new UserError(`Cooper could not copy ${printable(folder)}: ${lastWords(stderr)}`);
  });
  return { output: child.stdout, done, stop: () => void child.kill() };
}
