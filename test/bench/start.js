import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { Cooper, docker, sleep } from './harness.js';
import { megabytesOf, succeed } from './stand.js';
import { inRounds, milliseconds, perRound, ROUNDS } from './table.js';

let folders = 0;
const newFolder = (cooper) => cooper.folder(`folder-${folders++}`);
const timeCli = (cooper, options) => milliseconds(() => succeed(cooper.sh('true', options)));
const timeNewBarrel = (cooper) => timeCli(cooper, { cwd: newFolder(cooper) });

export async function* start({ cooper, barrel }) {
  const running = await inRounds(
    { cli: () => timeCli(cooper), exec: () => milliseconds(() => docker('exec', barrel.name, 'true')) },
    ROUNDS * 2,
  );
  yield {
    name: '`cli shell -c true`, running barrel, ms',
    cooper: running.cli,
    peers: { 'docker exec': running.exec },
    atMost: 2,
  };
  const image = docker('inspect', '-f', '{{.Image}}', barrel.name);
  const { cli, run } = await inRounds({
    cli: () => timeNewBarrel(cooper),
    run: () => milliseconds(() => docker('run', '--rm', image, 'true')),
  });
  yield { name: 'The same, new barrel, ms', cooper: cli, peers: { 'docker run --rm': run }, atMost: 1.6 };
  yield await gitStatus(cooper);
}

/** In a barrel that has its own config, which gives the wrapper the most to check. */
async function gitStatus(cooper) {
  const cwd = newFolder(cooper);
  execFileSync('git', ['init', '-q'], { cwd, env: cooper.env });
  await succeed(cooper.sh('git config core.abbrev 9; git status', { cwd }));
  const time = (program) => async () => {
    const loop = `git=${program}; start=$(date +%s%N); for _ in {1..100}; do $git status >/dev/null || exit; done`;
    const { code, stdout, stderr } = await cooper.sh(`${loop}; echo $(($(date +%s%N) - start))`, { cwd });
    if (code !== 0) throw new Error(stderr);
    return Number(stdout) / 100 / 1e6;
  };
  const { wrapped, plain } = await inRounds({ wrapped: time('git'), plain: time('$(git --exec-path)/git') });
  const added = perRound(wrapped, plain, (a, b) => a - b);
  return { name: '`git status` in a barrel, ms over plain git', cooper: added, context: { plain }, atMost: 5 };
}

export async function* task({ cooper }) {
  const cwd = newFolder(cooper);
  const git = (...args) =>
    execFileSync('git', ['-c', 'gc.auto=0', ...args], { cwd, env: cooper.env, timeout: 120_000 });
  for (let folder = 0; folder < 500; folder++) {
    mkdirSync(`${cwd}/${folder}`);
    for (let file = 0; file < 100; file++)
      writeFileSync(`${cwd}/${folder}/${file}.txt`, `${folder} ${file}\n`.repeat(20));
  }
  for (const line of ['init -q', '-c core.bigFileThreshold=1 add -A', 'commit -qm files', 'repack -adq'])
    git(...line.split(' '));
  const measures = {
    cli: () => timeCli(cooper, { cwd, task: `task-${folders++}` }),
    clone: () => milliseconds(() => git('clone', '-q', '--no-hardlinks', '.', newFolder(cooper))),
    barrel: () => timeNewBarrel(cooper),
  };
  const { cli, clone, barrel } = await inRounds(measures, Math.min(ROUNDS, 3));
  const peers = { 'git clone and a new barrel': perRound(clone, barrel, (a, b) => a + b) };
  yield { name: 'A task on 50,000 files, ms', cooper: cli, peers, atMost: 1.3 };
}

function descendants(pid) {
  const childrenOf = (thread) => readFileSync(`/proc/${pid}/task/${thread}/children`, 'utf8').match(/\d+/g) ?? [];
  return readdirSync(`/proc/${pid}/task`)
    .flatMap(childrenOf)
    .flatMap((child) => [child, ...descendants(child)]);
}

export async function* bubblewrap() {
  const cooper = new Cooper({ runtime: 'bubblewrap' });
  try {
    await cooper.up();
    const before = descendants(cooper.panel.pid);
    const { cli, node } = await inRounds({
      cli: () => timeNewBarrel(cooper),
      node: () => milliseconds(() => execFileSync(process.execPath, ['-e', '0'], { env: cooper.env })),
    });
    yield {
      name: 'bubblewrap: `cli shell -c true`, new barrel, ms',
      cooper: cli,
      peers: { 'node -e 0': node },
      atMost: 3,
    };
    await sleep(2000);
    const { barrels } = await cooper.json('status');
    const added = descendants(cooper.panel.pid).filter((pid) => !before.includes(pid));
    if (added.length < barrels.length) throw new Error('the barrels’ processes were not found');
    const total = added.reduce((sum, pid) => sum + megabytesOf(pid), 0);
    yield { name: 'bubblewrap: an idle barrel, MB resident', cooper: [total / barrels.length], atMost: 60 };
  } finally {
    await cooper.close();
  }
}
