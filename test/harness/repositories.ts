/** Real git repositories in a scratch folder, with a home folder of their own. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, vi } from 'vitest';
import { locateInstallation } from '../../src/config/installation.ts';
import { scratchFolder } from './lab.ts';

/** Runs a bash script on this machine, and returns what it printed. */
export const shell = (cwd, script, options = {}) =>
  execFileSync('bash', ['-ec', script], { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'], ...options });

export const COMMIT = 'git add -A; git commit -qm change';

/** For each test: `root`, `home`, `installation`, and `project`, a repository with one commit. */
export function useRepositories() {
  const place = {};
  beforeEach(() => {
    place.root = scratchFolder('git');
    place.home = join(place.root, 'home');
    place.project = join(place.root, 'project');
    mkdirSync(place.home);
    writeFileSync(
      join(place.home, '.gitconfig'),
      '[user]\nname = Lab User\nemail = user@example.com\n[init]\ndefaultBranch = main\n[protocol "file"]\nallow = always\n',
    );
    vi.stubEnv('HOME', place.home);
    vi.stubEnv('XDG_CONFIG_HOME', join(place.home, '.config'));
    vi.stubEnv('GIT_CONFIG_NOSYSTEM', '1');
    place.installation = locateInstallation(join(place.home, '.cooper'));
    shell(place.root, `git init -q project; cd project; seq 20 > a.txt; echo b > b.txt; ${COMMIT}`);
  });
  afterEach(() => {
    vi.unstubAllEnvs();
    rmSync(place.root, { recursive: true, force: true });
  });
  return place;
}

/** Gives `(cwd, script)`, which runs bash as the user of an installation in the lab. */
export const hostShell = (cooper) => (cwd, script) => {
  const asUser = cooper.uid === process.getuid() ? {} : { uid: cooper.uid, gid: cooper.uid };
  return shell(cwd, script, { env: cooper.env, ...asUser });
};
