import { execFileSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** An ordinary user may not be able to enter the checkout's parents. The mount ends with the lab's command. */
export function setup() {
  if (!process.env.LAB_ORIGIN || process.env.COOPER_DIST) return;
  const reachable = join(process.env.LAB_DIR, 'checkout');
  mkdirSync(reachable, { recursive: true });
  execFileSync('mount', ['--bind', '-o', 'ro', fileURLToPath(new URL('../..', import.meta.url)), reachable]);
  process.env.COOPER_DIST = join(reachable, 'dist');
}
