import { randomBytes } from 'node:crypto';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { removeFile } from './remove.ts';

/** Even after a crash, the file has the old content or the new. With `flush`, that also holds after a power cut. */
export function writeAtomically(file: string, content: string | Buffer, { mode = 0o600, flush = true } = {}): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  const draft = join(dirname(file), `.${basename(file)}.${randomBytes(4).toString('hex')}`);
  try {
    writeFileSync(draft, content, { mode, flag: 'wx', flush });
    renameSync(draft, file);
  } catch (error) {
    removeFile(draft);
    throw error;
  }
}
