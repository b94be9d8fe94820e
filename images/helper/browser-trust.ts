import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { HOME, GENERATED_DIR } from '../../src/protocol/barrel-paths.ts';

// It replaces only the certificate named Cooper. cooper.pem is written last, so a failed run is repeated next time.
const SCRIPT = `
  [ -s "$1" ] || exit
  cmp -s "$1" "$2/cooper.pem" && exit
  mkdir -p "$2"
  [ -f "$2/cert9.db" ] || certutil -d "sql:$2" -N --empty-password
  certutil -d "sql:$2" -D -n Cooper
  certutil -d "sql:$2" -A -n Cooper -t C,, -i "$1" && cat "$1" > "$2/cooper.pem"`;

/** Adds Cooper's CA for Chromium, which reads no variable and no PEM file, only an NSS database in the home folder. */
export function trustInBrowsers(): void {
  if (!existsSync('/usr/bin/certutil')) return;
  spawn('sh', ['-c', SCRIPT, 'sh', `${GENERATED_DIR}/ca.pem`, `${HOME}/.pki/nssdb`], { stdio: 'ignore' }).on(
    'error',
    console.error,
  );
}
