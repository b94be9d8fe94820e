import { randomBytes } from 'node:crypto';
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** A reader, or a crash, sees the old content or the new and nothing between. `flush` also outlasts a power cut. */
export function writeAtomically(file: string, content: string | Buffer, { mode = 0o600, flush = true } = {}): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
  const draft = join(dirname(file), `.${basename(file)}.${randomBytes(4).toString('hex')}`);
  try {
    writeFileSync(draft, content, { mode, flag: 'wx', flush });
    renameSync(draft, file);
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  }
}
