import { randomBytes } from 'node:crypto';
import { closeSync, mkdirSync, openSync, renameSync, writeFileSync } from 'node:fs';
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

/** Fails with EEXIST if anything has the name, a link included. If the write fails, no partial file stays. */
export function writeNewFile(file: string, content: string | Buffer, mode = 0o666): void {
  const descriptor = openSync(file, 'wx', mode);
  try {
    writeFileSync(descriptor, content);
  } catch (error) {
    removeFile(file);
    throw error;
  } finally {
    closeSync(descriptor);
  }
}
