// Runs a command inside the lab where there is one, and as it is elsewhere, where the end-to-end tests then skip.
// The lab installs packages and needs root, so it is only set up when asked for: COOPER_LAB=1.
// With --both, the command runs in each runtime's lab at once, unless COOPER_RUNTIME names one.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const { env } = process;
const running = process.getuid() === 0 && existsSync('/run/netns/cooper-lab');
const enter = (env.COOPER_LAB ? env.COOPER_LAB === '1' : running) && !env.LAB_ORIGIN;
const both = process.argv[2] === '--both';
const engine = fileURLToPath(new URL('engine', import.meta.url));
const [command, ...args] = [...(enter ? [engine, 'run'] : []), ...process.argv.slice(both ? 3 : 2)];

const succeeds = async (child) => (await once(child, 'close'))[0] === 0;

/** By whole lines, so that two outputs do not mix within one. */
function beside(COOPER_RUNTIME) {
  const child = spawn(command, args, { env: { ...env, COOPER_RUNTIME, COOPER_SHARE: '1' } });
  for (const input of [child.stdout, child.stderr]) createInterface({ input }).on('line', (line) => console.log(line));
  child.stdin.end();
  return child;
}

const children =
  enter && both && !env.COOPER_RUNTIME
    ? ['docker', 'bubblewrap'].map(beside)
    : [spawn(command, args, { stdio: 'inherit' })];
process.exitCode = (await Promise.all(children.map(succeeds))).every(Boolean) ? 0 : 1;
