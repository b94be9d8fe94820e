/** Copies the built `cooper`, and replaces one module of the copy: the bubblewrap runtime, by the in-memory one. */
import { copyFileSync, cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

export function setup({ provide }) {
  const folder = mkdtempSync(join(tmpdir(), 'cooper-program-'));
  cpSync(here('../../../dist'), folder, { recursive: true });
  symlinkSync(here('../../../node_modules'), join(folder, 'node_modules'));
  const runtimes = readdirSync(folder).filter(
    (name) =>
      name.endsWith('.mjs') && /export\{[^}]*\bBubblewrapRuntime\b/.test(readFileSync(join(folder, name), 'utf8')),
  );
  if (runtimes.length !== 1) throw new Error(`One module of dist should export BubblewrapRuntime, not: ${runtimes}`);
  copyFileSync(here('runtime-client.mjs'), join(folder, runtimes[0]));
  copyFileSync(here('no-dns.cjs'), join(folder, 'no-dns.cjs'));
  provide('program', join(folder, 'cooper.js'));
  return () => rmSync(folder, { recursive: true });
}
