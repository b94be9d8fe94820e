/** Reads and rewrites one of the repository's config files, which barrels have mounted read-only. */
import { closeSync, constants, fstatSync, fsyncSync, ftruncateSync, mkdirSync, mkdtempSync, openSync } from 'node:fs';
import { readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { canonical, type Installation } from '../../config/installation.ts';
import { codeOf, UserError } from '../../errors.ts';
import { writeNewFile } from '../../files/atomic.ts';
import { removeFile, removeTreeSync } from '../../files/remove.ts';
import { editCommands, type Values } from '../../protocol/git-config.ts';
import { git } from '../../workspace/git.ts';
import { identityOf, tryStat } from '../../workspace/links.ts';

const MAX_BYTES = 1024 * 1024;

function withOpen<T>(path: string, flags: number, use: (descriptor: number) => T): T {
  const descriptor = openSync(path, flags | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const stats = fstatSync(descriptor);
    const isPlain = stats.isFile() && canonical(path) === path && identityOf(stats) === identityOf(tryStat(path));
    if (!isPlain || stats.size > MAX_BYTES) throw new UserError(`${path} is not a plain file of under 1 MB.`);
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

export const readConfig = (path: string): Buffer => withOpen(path, constants.O_RDONLY, (open) => readFileSync(open));

/** Git itself edits a copy, so that the user's comments and layout stay. */
export async function editedConfig(
  { home }: Installation,
  text: Buffer,
  before: Values,
  after: Values,
): Promise<Buffer> {
  mkdirSync(join(home, 'tmp'), { recursive: true, mode: 0o700 });
  const folder = mkdtempSync(join(home, 'tmp', 'git-config-'));
  try {
    const copy = join(folder, 'config');
    writeFileSync(copy, text);
    for (const command of editCommands(copy, before, after)) await git('/', command, { timeoutMs: 3000 });
    const edited = readFileSync(copy);
    if (edited.length > MAX_BYTES) throw new UserError('That would take the git config over its limit of 1 MB.');
    return edited;
  } finally {
    removeTreeSync(folder);
  }
}

export interface Rewrite {
  path: string;
  before: Buffer;
  after: Buffer;
}

/** In place, since a rename would drop the read-only mounts. Each file is locked and checked before any is written. */
export function rewriteConfigs(rewrites: Rewrite[]): void {
  const locks: string[] = [];
  try {
    for (const { path, before } of rewrites) {
      lock(path, before);
      locks.push(`${path}.lock`);
      const isAlone = withOpen(path, constants.O_RDWR, (open) => fstatSync(open).nlink === 1);
      if (!isAlone) throw new UserError(`${path} has a second hard link. Ask the user to change it.`);
      if (!readConfig(path).equals(before)) throw new UserError(`${path} has just been changed. Try again.`);
    }
    for (const { path, before, after } of rewrites) {
      withOpen(path, constants.O_WRONLY, (open) => {
        // Blank lines cover the rest of a longer file, so that a git that reads it before it is cut finds it valid.
        const padded = Buffer.concat([after, Buffer.alloc(Math.max(0, before.length - after.length), '\n')]);
        try {
          writeFileSync(open, padded);
        } catch (error) {
          writeSync(open, before, 0, before.length, 0);
          ftruncateSync(open, before.length);
          throw error;
        }
        ftruncateSync(open, after.length);
        fsyncSync(open);
      });
    }
  } finally {
    locks.forEach(removeFile);
  }
}

/** Git's own lock. It holds the old text, which a crash in the middle of the write would leave there. */
function lock(path: string, text: Buffer): void {
  try {
    writeNewFile(`${path}.lock`, text, 0o600);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
    throw new UserError(`${path}.lock exists. Try again, or delete it if no git command is running.`);
  }
}
