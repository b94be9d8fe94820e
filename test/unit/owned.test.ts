import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { locateInstallation } from '../../src/config/installation.ts';
import {
  checkConfigFolder,
  claimConfigFolder,
  removeConfigFolder,
  removeRunDir,
  removeTemporaryFolders,
} from '../../src/config/owned.ts';
import { loadAuthority } from '../../src/credentials/authority.ts';
import { configFolder, ORIGINAL } from './config-folder.ts';

const KEY = '0123456789ab';

const USERS = [
  ...[
    'tmp/draft.txt',
    'run/start.sh',
    'run/b/notes/a',
    'tasks/todo.md',
    'logs/app.log',
    'cache/pages/1',
    'ca/root.pem',
  ],
  ...['agents/writer.md', 'state/app.db', 'barrels/oak.txt', 'snapshots/ui.snap', 'trust/policy.json', 'fonts/a.ttf'],
  ...['cli/main/Dockerfile', 'base/Dockerfile', 'proxy/nginx.conf', 'engines/v8.json'],
];
/** The user's, though Cooper has entries with exactly these names. */
const NAMESAKES = ['credentials.json', 'versions.json', 'locked', 'cache/npm/a', 'ca/certificate.pem', `tmp/${KEY}/a`];
const COOPERS = [
  ...[`tmp/${KEY}/a`, `run/b/${KEY}/log`, 'run/control', `tasks/fix-${KEY}/task.json`, `barrels/${KEY}/home/a`],
  ...['logs/audit.jsonl', 'logs/cooper.log.3', 'cache/go-mod/a', 'state/claude/a', 'agents/claude-2.0.5/bin/claude'],
  ...[
    `snapshots/${KEY}/a.tar`,
    `trust/${'a'.repeat(32)}.json`,
    'credentials.json',
    '.versions.json.0a1b2c3d',
    'locked',
  ],
];

function folderWith(files, config) {
  const folder = configFolder(config);
  for (const file of files) folder.write(file, `content of ${file}`);
  return folder;
}

/** Every path with its mode and content. */
const stateOf = ({ home }) =>
  Object.fromEntries(
    readdirSync(home, { recursive: true }).map((path) => {
      const stats = statSync(join(home, path));
      return [path, [stats.mode, stats.isFile() && readFileSync(join(home, path), 'utf8')]];
    }),
  );

async function downAndCleanUp(folder) {
  await removeTemporaryFolders(folder);
  removeRunDir(folder);
  return removeConfigFolder(folder);
}

test.each([
  [{ name: 'shop', port: 80 }],
  [{ name: 'shop', runtime: 'docker' }],
  [{ runtime: 'node20' }],
  [['a list']],
  ['not JSON'],
])('a folder that Cooper never used, whose config.json is %j, is refused and loses nothing', async (config) => {
  const folder = folderWith([...USERS, ...NAMESAKES], config);
  const before = stateOf(folder);
  expect(() => claimConfigFolder(folder)).toThrow(/did not make its config.json, .*tmp, .*new or empty folder/);
  await downAndCleanUp(folder);
  expect(stateOf(folder)).toEqual(before);
});

test.each([...USERS.filter((file) => !/^(fonts|cli|base|proxy)\//.test(file)), ...NAMESAKES])(
  "the user's %s alone is enough to refuse a folder",
  (file) => {
    const folder = folderWith([file], { runtime: 'docker' });
    expect(() => checkConfigFolder(folder)).toThrow(`did not make its ${file.split('/')[0]},`);
  },
);

test("an empty run/ of the user's is refused, since `up` would make it private", () => {
  const folder = configFolder();
  mkdirSync(folder.runDir);
  chmodSync(folder.runDir, 0o755);
  expect(() => checkConfigFolder(folder)).toThrow('did not make its run,');
  chmodSync(folder.runDir, 0o700);
  checkConfigFolder(folder);
});

test.each([[undefined], [''], ['// mine\n{}'], [{ runtime: 'docker' }], [{ monitor_timeout_sec: 5 }], [ORIGINAL]])(
  'a folder with settings %j, a custom tool, consent and other files is accepted',
  (config) => {
    const folder = folderWith(['README.md', 'cli/mine/Dockerfile', `trust/${'a'.repeat(32)}.json`], config);
    claimConfigFolder(folder);
    expect(existsSync(join(folder.home, '.cooper-folder'))).toBe(true);
  },
);

test('files that the user adds to a folder in use outlast `down` and `cleanup`, and Cooper’s do not', async () => {
  const folder = configFolder({ runtime: 'docker' });
  claimConfigFolder(folder);
  for (const file of [...USERS, ...COOPERS]) folder.write(file, file);
  await removeTemporaryFolders(folder);
  removeRunDir(folder);
  expect(readdirSync(join(folder.home, 'tmp'))).toEqual(['draft.txt']);
  expect(readdirSync(folder.runDir, { recursive: true }).sort()).toEqual(['b', 'b/notes', 'b/notes/a', 'start.sh']);
  expect(await removeConfigFolder(folder)).toContain('tasks/todo.md');
  const files = Object.entries(stateOf(folder)).flatMap(([path, [, content]]) => (content === false ? [] : path));
  expect(files.sort()).toEqual(USERS.toSorted());
});

test.each([
  ['its CA', (folder) => loadAuthority(folder)],
  ['its versions', (folder) => folder.write('versions.json', { format: 1, chosen: {}, built: {} })],
])('a folder of the first release is known by %s, and removed', async (_name, addEvidence) => {
  const folder = configFolder({ runtime: 'docker', config_version: 1 });
  await addEvidence(folder);
  for (const file of COOPERS) folder.write(file, '');
  folder.write('cli/mine/Dockerfile', 'FROM cooper-base\n');
  chmodSync(join(folder.home, 'cache/go-mod'), 0o500);
  checkConfigFolder(folder);
  expect(await downAndCleanUp(folder)).toEqual([]);
  expect(existsSync(folder.home)).toBe(false);
});

test('a folder of the original is accepted and removed', async () => {
  const files = ['base/Dockerfile', 'proxy/squid.conf', 'cli/claude/Dockerfile', 'fonts/a.ttf', 'ca/cooper-ca.pem'];
  const more = ['logs/access.log', 'cache/npm/a', 'tmp/barrel-shop-claude/a', 'bridge-routes.json'];
  const folder = folderWith([...files, ...more], ORIGINAL);
  checkConfigFolder(folder);
  expect(await downAndCleanUp(folder)).toEqual([]);
  expect(existsSync(folder.home)).toBe(false);
});

test("the original's config.json, copied into a project, does not make the project's folders Cooper's", async () => {
  const files = USERS.filter((file) => !file.startsWith('base/'));
  const folder = folderWith(files, ORIGINAL);
  expect(() => checkConfigFolder(folder)).toThrow('did not make');
  await downAndCleanUp(folder);
  for (const file of files) expect(folder.read(file)).toBe(`content of ${file}`);
});

test('links, and what lies behind them, stay', async () => {
  const [folder, dotfiles] = [configFolder(), folderWith([], { runtime: 'docker' })];
  dotfiles.write('cli/mine/Dockerfile', 'FROM cooper-base\n');
  claimConfigFolder(folder);
  for (const name of ['cli', 'config.json']) symlinkSync(join(dotfiles.home, name), join(folder.home, name));
  const before = stateOf(dotfiles);
  expect(await downAndCleanUp(folder)).toEqual(['cli', 'config.json']);
  expect(stateOf(dotfiles)).toEqual(before);
});

test('a run folder in /tmp is removed, but not through a link', () => {
  const elsewhere = folderWith(['control']);
  const long = locateInstallation(join(elsewhere.home, 'long'.repeat(20)));
  const linked = { ...long, runDir: join(configFolder().home, 'link') };
  symlinkSync(elsewhere.home, linked.runDir);
  removeRunDir(linked);
  expect(existsSync(join(linked.runDir, 'control'))).toBe(true);
  mkdirSync(join(long.runDir, 'b'), { recursive: true });
  removeRunDir(long);
  expect(existsSync(long.runDir)).toBe(false);
});
