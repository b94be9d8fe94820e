/** How long a task on 50,000 files takes to start, beside `git clone --no-hardlinks` plus a barrel's start. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const FOLDERS = 5000;
const FILES_A_FOLDER = 10;

async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

const median = (numbers) => Math.round(numbers.toSorted((a, b) => a - b)[numbers.length >> 1]);

/** `cooper` is the harness's, with `up` running. The repository has one uncommitted change. Medians, in ms. */
export async function measureTaskStart(cooper, rounds = 5) {
  const cwd = cooper.folder('large');
  const git = (...args) => execFileSync('git', args, { cwd, env: cooper.env });
  const start = async (options) => {
    const { code, stderr } = await cooper.sh('true', options);
    if (code !== 0) throw new Error(stderr);
  };
  for (let index = 0; index < FOLDERS; index++) {
    const folder = join(cwd, `package-${index % 50}`, `folder-${index}`);
    mkdirSync(folder, { recursive: true });
    for (let file = 0; file < FILES_A_FOLDER; file++)
      writeFileSync(join(folder, `${file}.txt`), `${index} ${file}\n`.repeat(40));
  }
  git('init', '-q');
  git('add', '-A');
  git('-c', 'gc.auto=0', 'commit', '-qm', 'Start');
  git('gc', '-q');
  writeFileSync(join(cwd, 'uncommitted.txt'), 'work\n');
  await start({});

  const times = { clone: [], barrel: [], task: [] };
  for (let round = 0; round < rounds; round++) {
    times.clone.push(await timed(() => git('clone', '-q', '--no-hardlinks', '.', `../clone-${round}`)));
    times.barrel.push(await timed(() => start({ cwd: cooper.folder(`empty-${round}`) })));
    times.task.push(await timed(() => start({ cwd, task: `round-${round}` })));
  }
  const [clone, barrel, task] = [times.clone, times.barrel, times.task].map(median);
  return { clone, barrel, task, ratio: task / (clone + barrel) };
}
