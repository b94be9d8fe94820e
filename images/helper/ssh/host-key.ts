import { generateKeyPairSync } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { utils } from 'ssh2';

/** Kept in the barrel's home, for clients that remember host keys. One that is missing or damaged is made anew. */
export function hostKey(): string {
  const file = join(homedir(), '.local/state/cooper/ssh-host-key');
  try {
    const kept = readFileSync(file, 'utf8');
    if (!(utils.parseKey(kept) instanceof Error)) return kept;
  } catch {
    // This is the first connection.
  }
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const key = privateKey.export({ type: 'sec1', format: 'pem' }).toString();
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(`${file}.${process.pid}`, key, { mode: 0o600 });
    renameSync(`${file}.${process.pid}`, file);
  } catch {
    // A full disk must not lock the user out.
  }
  return key;
}
