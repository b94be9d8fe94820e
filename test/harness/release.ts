/** The last release, built from the repository's history. */
import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DIST } from './cooper.ts';
import { scratchFolder } from './lab.ts';

const COMMIT = '0fd66f66f33d5cac79ec8b0200e0baf826fdb11d';
const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
// The tests run as root, perhaps in a checkout that belongs to another user.
const GIT = ['-c', 'safe.directory=*', '-C', CHECKOUT];

/** Why the release cannot be built from this checkout, if it cannot. */
export const releaseProblem = () =>
  spawnSync('git', [...GIT, 'cat-file', '-e', `${COMMIT}^{commit}`]).status === 0
    ? undefined
    : `this clone lacks the released commit ${COMMIT.slice(0, 7)}, which \`git fetch --unshallow\` gets`;

/** Builds it with its own build script and today's packages. Returns the folder, which the caller removes. */
export function buildRelease() {
  const folder = scratchFolder('release');
  chmodSync(folder, 0o755);
  const archive = execFileSync('git', [...GIT, 'archive', COMMIT], { maxBuffer: 64 << 20 });
  execFileSync('tar', ['-x', '-C', folder], { input: archive });
  symlinkSync(join(DIST, '../node_modules'), join(folder, 'node_modules'));
  execFileSync(process.execPath, ['scripts/build.js'], { cwd: folder });
  return folder;
}

/** The same installation as `cooper`, with every command run by the release in `folder`. */
export const asRelease = (cooper, folder) =>
  Object.assign(Object.create(cooper), { command: cooper.command.with(-1, join(folder, 'dist/cooper.js')) });
