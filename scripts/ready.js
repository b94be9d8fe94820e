// Installs and builds, each only when its inputs are newer, so that `npm start` and `npm test` work on a fresh clone.
import { spawnSync } from 'node:child_process';
import { copyFileSync, lstatSync, mkdirSync, readdirSync, rmSync, statSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const changed = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const below = (folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name));

function run(command, ...args) {
  // Both write to stderr, which leaves stdout to `npm pack --json` and the like.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], env });
  if (status !== 0) process.exit(status ?? 1);
}

// During `npm install -g <git URL>` these would send the nested install to the global folder.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_config_(global|prefix|location|dry_run|include)$/i.test(name)),
);
const install = (...args) =>
  run('npm', 'ci', ...args, '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error');

// By the same fault (npm/cli#3692), npm has just replaced the folder that it is installing into, dependencies and all,
// with a link to this temporary clone. The folder is put back now, and its dependencies at the end.
const { _PACOTE_NO_PREPARE_: fromGit, npm_config_global: global, npm_config_global_prefix: prefix } = process.env;
const destination = fromGit && global && join(prefix, 'lib/node_modules/cooper');
const displaced = destination && lstatSync(destination, { throwIfNoEntry: false })?.isSymbolicLink();
if (displaced) {
  unlinkSync(destination);
  mkdirSync(destination);
}

if (
  changed('node_modules/.package-lock.json') < changed('package-lock.json') - 1000 ||
  !changed('node_modules/esbuild')
) {
  install('--include=dev');
}

const inputs = [
  'package.json',
  'package-lock.json',
  ...['src', 'ui', 'proxy', 'bridge', 'images', 'scripts'].flatMap(below),
];
if (inputs.some((input) => changed(input) > changed('dist/cooper.js'))) run(process.execPath, 'scripts/build.js');

if (displaced) {
  for (const file of ['package.json', 'package-lock.json']) copyFileSync(file, join(destination, file));
  install('--omit=dev', '--prefix', destination);
  rmSync(join(destination, 'package-lock.json'));
}
