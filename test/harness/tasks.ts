import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { Tasks } from '../../src/workspace/tasks.ts';
import { COMMIT, shell } from './repositories.ts';

/** Every file's kind, mode and content, without .git. */
export const FILES = String.raw`find . -name .git -prune -o ! -type d -print | sort | while IFS= read -r f; do
  if [ -L "$f" ]; then echo "$f -> $(readlink "$f")"; else echo "$f $([ -x "$f" ] && echo x) $(cksum < "$f")"; fi; done`;

/** A task whose barrel is a plain bash in its clone. `barrel.script` replaces what Cooper asks it to run. */
export async function startTask(place, { name = 'fix', workspace = place.project, remote = false } = {}) {
  const id = { name, workspace };
  const barrel = {
    released: 0,
    stopped: 0,
    script: undefined,
    onStop: undefined,
    onRelease: undefined,
    onScript: undefined,
    inAgents: undefined,
  };
  const volume = join(place.root, 'volume');
  const cwd = async () => {
    const { folder, root } = await tasks.open(id);
    const path = join(remote ? volume : folder, relative(root, workspace));
    mkdirSync(path, { recursive: true });
    return path;
  };
  const inClone = async (_, script, { stdin, stdout }) => {
    await barrel.onScript?.();
    const child = spawn('bash', ['-c', barrel.script ?? script], { cwd: await cwd() });
    let stderr = '';
    child.stderr.on('data', (chunk) => (stderr += chunk));
    if (stdin) stdin.pipe(child.stdin);
    if (stdout) child.stdout.pipe(stdout);
    const [code] = await once(child, 'close');
    return { code, stderr };
  };
  const tasks = new Tasks({
    installation: place.installation,
    remote,
    inClone,
    inAgents: async (_, script) => barrel.inAgents?.(script) ?? true,
    stopBarrels: async () => (barrel.stopped++, barrel.onStop?.()),
    release: async () => (barrel.released++, barrel.onRelease?.()),
  });
  const notes = [];
  const twice = [tasks.open(id, undefined, (text) => notes.push(text)), tasks.open(id)];
  await Promise.allSettled(twice);
  const [{ folder }] = await Promise.all(twice);
  await tasks.populate(id);
  const inside = await cwd();
  return {
    ...{ id, tasks, folder, barrel, notes },
    agent: (script) => shell(inside, script),
    diff: async () => String((await tasks.diff(id)).patch),
    apply: (branch = false) => tasks.apply(id, { branch }),
    remove: (force = false) => tasks.remove(id, { force }),
  };
}

/** Gives a repository the submodule `lib`, which has the submodule `deep`. */
export const SUBMODULES = `(cd ..; git init -q deep; cd deep; echo d > d; ${COMMIT}; cd ..; git init -q lib; cd lib; echo l > l
  git -c protocol.file.allow=always submodule -q add ../deep; ${COMMIT}); git -c protocol.file.allow=always submodule -q add ../lib
  git -c protocol.file.allow=always submodule -q update --init --recursive; ${COMMIT}`;
