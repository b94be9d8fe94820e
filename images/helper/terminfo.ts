import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { HOME } from '../../src/protocol/barrel-paths.ts';
import type { Start } from '../../src/protocol/session.ts';
import { replaceFile } from './replace-file.ts';

/** Installs the description of the user's terminal, and returns the variable that selects it. */
export function installTerminfo(terminfo: Start['terminfo']): { TERM?: string } {
  if (!terminfo) return {};
  const file = join(HOME, '.terminfo', terminfo.name[0]!, terminfo.name);
  const entry = Buffer.from(terminfo.entry, 'base64');
  try {
    if (!existsSync(file) || !readFileSync(file).equals(entry)) replaceFile(file, entry);
    return { TERM: terminfo.name };
  } catch {
    // A full disk must not keep the user from the shell that would free it. TERM stays a common one.
    return {};
  }
}
