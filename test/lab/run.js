// Runs a command inside the lab where there is one, and as it is elsewhere, where the end-to-end tests then skip.
// The lab installs packages and needs root, so it is only set up when asked for: COOPER_LAB=1.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const running = process.getuid() === 0 && existsSync('/run/netns/cooper-lab');
const wanted = process.env.COOPER_LAB ? process.env.COOPER_LAB === '1' : running;
const engine = fileURLToPath(new URL('engine', import.meta.url));
const [command, ...args] = [...(wanted && !process.env.LAB_ORIGIN ? [engine, 'run'] : []), ...process.argv.slice(2)];
process.exit(spawnSync(command, args, { stdio: 'inherit' }).status ?? 1);
