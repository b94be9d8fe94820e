/** Runs a barrel's command as a plain child process, with the barrel's paths mapped into the scratch folder. */
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { isInside } from '../../../src/files/untrusted.ts';
import { FRAME, onFrames, readJson, sendFrame } from '../../../src/protocol/session.ts';

const ABSOLUTE_PATH = /(?<=(?:^|[\s=<>(;&|])['"]?)\/(?:[\w.][\w./-]*|(?=$|[\s*;]))/g;

/** Cooper's scripts for snapshots are written for a barrel, which is Linux. */
export function skipWithoutGnuTools({ skip }) {
  const isGnu = (name) => /GNU/.test(spawnSync(name, ['--version']).stdout);
  const usable = ['tar', 'find', 'mv'].every(isGnu) && spawnSync('bash', ['-c', 'declare -A x']).status === 0;
  skip(!usable, 'they need bash 4, and the GNU tar, findutils and coreutils, on PATH');
}

function writeMountTable(root) {
  const file = join(root, 'mountinfo');
  writeFileSync(file, '1 0 0:1 / / rw - tmpfs root rw\n');
  return file;
}

/** Nothing confines the command, so one that names a path with no place in the scratch folder is refused. */
function mapPaths(text, mounts, root) {
  return text.replace(ABSOLUTE_PATH, (path) => {
    if (/^\/dev\/(null|stdin|stdout|stderr)$/.test(path)) return path;
    // The table is true: nothing is mounted in the barrel's home.
    if (path === '/proc/self/mountinfo') return writeMountTable(root);
    const mount = mounts.findLast(({ target }) => isInside(path, target));
    const mapped = mount && join(mount.source, relative(mount.target, path));
    if (!mapped || !isInside(mapped, root)) throw new Error(`${path} is outside the test's scratch folder.`);
    return mapped;
  });
}

function startCommand({ argv, cwd, env }, { mounts }, root) {
  const map = (text) => mapPaths(text, mounts, root);
  const withoutPaths = Object.entries(env).filter(([, value]) => !value.startsWith('/'));
  const own = { PATH: process.env.PATH, HOME: map(env.HOME), TMPDIR: map('/tmp'), GIT_CONFIG_NOSYSTEM: '1' };
  const [program, ...args] = argv.map(map);
  return spawn(program, args, { cwd: map(cwd), env: { ...Object.fromEntries(withoutPaths), ...own }, detached: true });
}

/** The part of src/protocol/session.ts that needs no terminal. Resolves once the socket has closed, and the command ended. */
export async function serveSession(socket, spec, root) {
  let child, exited;
  const finish = (exit) => (sendFrame(socket, FRAME.exit, exit), socket.end());

  function start(payload) {
    child = startCommand(readJson(payload), spec, root);
    child.stdin.on('error', () => {});
    child.stdout.on('data', (chunk) => sendFrame(socket, FRAME.stdout, chunk));
    child.stderr.on('data', (chunk) => sendFrame(socket, FRAME.stderr, chunk));
    exited = once(child, 'close').then(
      ([code]) => finish({ code: code ?? 137 }),
      ({ message }) => finish({ error: message }),
    );
  }

  onFrames(socket, (type, payload) => {
    try {
      if (type === FRAME.start) start(payload);
      else if (type === FRAME.eof) child?.stdin.end();
      else if (type === FRAME.stdin)
        child?.stdin.write(payload, () => sendFrame(socket, FRAME.taken, { bytes: payload.length }));
    } catch ({ message }) {
      finish({ error: message });
    }
  });
  await new Promise((resolve) => socket.on('close', resolve));
  if (child?.pid && child.exitCode === null && child.signalCode === null) process.kill(-child.pid, 'SIGKILL');
  await exited;
}
