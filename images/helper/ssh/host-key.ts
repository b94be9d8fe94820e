import { generateKeyPairSync } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { utils } from 'ssh2';
import { replaceFile } from '../replace-file.ts';

/** Stored in the barrel's home, for clients that remember host keys. */
export function hostKey(): string {
  const file = join(homedir(), '.local/state/cooper/ssh-host-key');
  try {
    const stored = existsSync(file) ? readFileSync(file, 'utf8') : undefined;
    if (stored && !(utils.parseKey(stored) instanceof Error)) return stored;
    const key = generateKey();
    replaceFile(file, key);
    if (stored !== undefined) console.error(`cooper: ${file} was damaged, and now holds a new SSH host key.`);
    return key;
  } catch (error) {
    // A full disk or an unreadable file must not lock the user out.
    console.error(`cooper: this connection uses a temporary SSH host key: ${(error as Error).message}`);
    return generateKey();
  }
}

function generateKey(): string {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return privateKey.export({ type: 'sec1', format: 'pem' }).toString();
}
