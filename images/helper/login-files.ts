import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { HOME } from '../../src/protocol/barrel-paths.ts';
import { byKey, type LoginEdit } from '../../src/protocol/login.ts';
import { withMember } from '../../src/text/json-path.ts';
import { replaceFile } from './replace-file.ts';

/** Copilot begins its file with comments. */
const HEADING = /^(\s*\/\/.*\n)*/;

/** Runs in the barrel, so that the host never writes where a barrel may have left a link. */
export function editLoginFiles(edits: LoginEdit[], home = HOME): void {
  for (const { file: path, at, value, keyedBy } of edits) {
    const file = join(home, path);
    const text = at.length > 0 && existsSync(file) ? readFileSync(file, 'utf8') : '';
    const heading = HEADING.exec(text)![0];
    let current: unknown;
    try {
      current = text.trim() ? JSON.parse(text.slice(heading.length)) : undefined;
    } catch {
      // It is left as it is, so the agent reports the file itself.
      continue;
    }
    const changed = keyedBy
      ? Object.values(withMember(byKey(current, keyedBy), at, value) as object)
      : withMember(current, at, value);
    if (changed !== undefined) replaceFile(file, `${heading}${JSON.stringify(changed, null, 2)}\n`);
    else if (at.length === 0) rmSync(file, { force: true });
  }
}
