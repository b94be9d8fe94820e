import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { createInterface } from 'node:readline';
import { Cooper, sleep } from './harness.js';
import { succeed } from './stand.js';
import { inRounds, milliseconds, ROUNDS } from './table.js';

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

/** The supervisor's own time, which is what an agent's turn waits for. */
async function askDirectly(socket, replies, workspace) {
  socket.write(
    `${JSON.stringify({ id: 1, version, by: 'cli', request: { type: 'checkpoint', place: { workspace } } })}\n`,
  );
  for (let reply = {}; !('result' in reply);) {
    reply = JSON.parse((await replies.next()).value);
    if (reply.error) throw new Error(reply.error);
  }
}

/** It has an installation of its own, and needs no image. */
export async function* checkpoint() {
  const cooper = new Cooper({ browser_support: false });
  const cwd = cooper.workspace;
  const git = (line) => execFileSync('git', ['-c', 'gc.auto=0', ...line.split(' ')], { cwd, env: cooper.env });
  const fileAt = (index) => `${cwd}/${index % 50}/${index % 2500}/${index}.txt`;
  try {
    for (let index = 0; index < 50_000; index++) {
      if (index < 2500) mkdirSync(`${cwd}/${index % 50}/${index}`, { recursive: true });
      writeFileSync(fileAt(index), `line ${index}\n`.repeat(40));
    }
    ['init -q', '-c core.bigFileThreshold=1 add -A', 'commit -qm files', 'repack -adq'].forEach(git);
    // Git and Cooper both look harder at files from the last seconds.
    await sleep(2500);
    git('status');
    await cooper.up();
    const command = () => succeed(cooper.run(['checkpoint']));
    yield { name: 'First checkpoint of 50,000 files, ms', cooper: [await milliseconds(command)] };

    const socket = net.connect(`${cooper.configFolder}/run/control`);
    await once(socket, 'connect');
    const replies = createInterface({ input: socket })[Symbol.asyncIterator]();
    let edits = 0;
    const afterChange = (work) => () => {
      for (let count = 0; count < 3; count++) appendFileSync(fileAt(++edits * 101), 'an edit\n');
      writeFileSync(`${fileAt(edits)}.new`, 'a new file\n');
      return milliseconds(work);
    };
    const measures = { turn: () => askDirectly(socket, replies, cwd), command, status: () => git('status') };
    const timed = Object.fromEntries(Object.entries(measures).map(([name, work]) => [name, afterChange(work)]));
    const { turn, command: whole, status } = await inRounds(timed, ROUNDS * 3);
    socket.destroy();
    const peers = { 'git status': status };
    yield { name: 'Checkpoint after a small change, 50,000 files, ms', cooper: turn, peers, atMost: 2 };
    yield { name: 'The same by `cooper checkpoint`, with the start of Node.js, ms', cooper: whole, peers };

    execFileSync('find', ['.', '-mindepth', '1', '-delete'], { cwd });
    const undone = await milliseconds(() => succeed(cooper.run(['undo', '--yes'])));
    git('fsck --connectivity-only');
    yield { name: 'Undo of `rm -rf` on 50,000 files, ms', cooper: [undone] };
  } finally {
    await cooper.close();
  }
}
