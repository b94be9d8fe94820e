import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';

/** The file has its old content until the new content is complete on disk. */
export function replaceFile(file: string, content: string | Buffer, { mode = 0o600, flush = true } = {}): void {
  const temporary = `${file}.${Math.random().toString(36).slice(2)}`;
  mkdirSync(dirname(file), { recursive: true });
  try {
    writeFileSync(temporary, content, { mode, flag: 'wx', flush: flush && existsSync(file) });
    renameSync(temporary, file);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  }
}
