/** Sets up the system of a barrel that has its own, and tells the host when that has changed. */
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { GENERATED_DIR, HOME } from '../../../src/protocol/barrel-paths.ts';
import { SYSTEM_CHANGED } from '../../../src/protocol/system.ts';
import { mergeAccounts } from './accounts.ts';

const STATE = '/var/lib/cooper';
const MARKER = `${HOME}/${SYSTEM_CHANGED}`;
const POLL_MS = 5000;
/** An installer that finds one of these writable does not call sudo. */
const WATCHED = ['/opt', '/usr/bin', '/usr/local', '/usr/local/bin', '/usr/local/lib', '/usr/local/share'];

const generated = (name: string): string => readFileSync(`${GENERATED_DIR}/${name}`, 'utf8');
const stamps = (): string => WATCHED.map((path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs).join();

function install(file: string, content: string): void {
  // Not flushed: a barrel that lost it gets it again at its next start.
  const draft = `${file}.cooper`;
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(draft, content, { mode: 0o644 });
  renameSync(draft, file);
}

/** Returns what to do when the barrel stops. These files are not mounts, since adduser and apt replace them. */
export function startSystem(): () => void {
  if (!existsSync(`${GENERATED_DIR}/apt.conf`)) return () => {};
  mkdirSync(STATE, { recursive: true });
  if (!existsSync(`${STATE}/since`)) writeFileSync(`${STATE}/since`, '');
  for (const name of ['passwd', 'group'])
    install(`/etc/${name}`, mergeAccounts(generated(name), readFileSync(`/etc/${name}`, 'utf8')));
  const added = '/usr/local/share/ca-certificates/cooper.crt';
  // A saved system's bundle may also hold CAs that were added with sudo.
  if (!existsSync(added) || readFileSync(added, 'utf8') !== generated('ca.pem')) {
    install('/etc/ssl/certs/ca-certificates.crt', generated('ca-bundle.pem'));
    install(added, generated('ca.pem'));
  }
  rmSync(MARKER, { force: true });

  const atStart = stamps();
  const markIfChanged = (): void => {
    if (stamps() === atStart || existsSync(MARKER)) return;
    mkdirSync(dirname(MARKER), { recursive: true });
    writeFileSync(MARKER, '');
  };
  setInterval(markIfChanged, POLL_MS).unref();
  return () => {
    markIfChanged();
    if (existsSync(MARKER)) spawnSync('bash', [`${GENERATED_DIR}/system.sh`, 'record'], { timeout: 1000 });
  };
}
