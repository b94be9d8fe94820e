import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe } from 'vitest';

export { sleep };

/** The address that every name resolves to. Unset outside the lab. */
export const ORIGIN = process.env.LAB_ORIGIN;
export const RUNTIME = process.env.COOPER_RUNTIME ?? 'docker';
/** The uid that `cooper` runs as. The tests themselves stay root. */
export const UID = Number(process.env.COOPER_UID ?? process.getuid());

export const hasCommand = (name) => spawnSync('sh', ['-c', `command -v ${name}`]).status === 0;

/** A suite that needs the lab, and perhaps some commands. Without them it is skipped, with the reason in its name. */
export function describeLab(name, body, { needs = [] } = {}) {
  const missing = needs.find((command) => !hasCommand(command));
  const reason = !ORIGIN ? 'they need the lab, see CONTRIBUTING.md' : missing && `${missing} is not installed`;
  if (reason) describe.skip(`${name} (skipped: ${reason})`, body);
  else describe(name, body);
}

export const scratchFolder = (label = 'test') => realpathSync(mkdtempSync(join(tmpdir(), `cooper-${label}-`)));

export function docker(...args) {
  if (!ORIGIN) throw new Error('the tests use no engine but the lab’s');
  return execFileSync('docker', args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] }).trim();
}

/** Polls until `probe` gives something truthy, and returns that. `what` may be a function, for a late description. */
export async function until(probe, what = String(probe), timeout = 60_000) {
  const deadline = Date.now() + timeout;
  for (let pause = 20; ; pause = Math.min(pause * 1.5, 250)) {
    const started = Date.now();
    const value = await probe();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${typeof what === 'function' ? what() : what}`);
    // A probe that starts a process would otherwise take a core from what it waits for.
    await sleep(Math.max(pause, Math.min(Date.now() - started, pause * 3)));
  }
}
