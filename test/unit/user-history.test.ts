import { chmodSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync } from 'node:zlib';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { locateInstallation, shortHash } from '../../src/config/installation.ts';
import { UserHistory } from '../../src/workspace/history/user-history.ts';
import { openRepository } from '../../src/workspace/repository.ts';
import { scratchFolder } from '../harness/lab.ts';
import { shell } from '../harness/repositories.ts';

let root, folder, installation, checkout, history;

const sh = (script) => String(shell(folder, script, { env: process.env })).trim();
const commit = (text, file = '.vscode/settings.json') =>
  sh(`mkdir -p .vscode; printf '${text}' > ${file}; git add -A; git commit -qm '${file}'`);

/** Whether a barrel may put this there with no question. */
async function had(text, file = '.vscode/settings.json', kind = 'file') {
  const content = text === undefined ? undefined : { kind, bytes: Buffer.from(text) };
  return (await history.unknown(checkout, [{ path: join(folder, file), content }])).length === 0;
}

function begin(initOptions = '') {
  sh(`rm -rf .git; git init -q -b main ${initOptions}`);
  checkout = { folder, repository: openRepository(folder) };
}

beforeEach(() => {
  root = scratchFolder();
  mkdirSync((folder = join(root, 'project')));
  writeFileSync(join(root, '.gitconfig'), '[user]\nname = Test\nemail = test@example.com\n');
  vi.stubEnv('HOME', root);
  installation = locateInstallation(join(root, 'config'));
  history = new UserHistory(installation);
  begin();
});

afterEach(() => {
  vi.unstubAllEnvs();
  rmSync(root, { recursive: true });
});

test.each(['', '--object-format=sha256'])(
  'every version in a commit of the user counts, at its own path %s',
  async (options) => {
    begin(options);
    commit('old\n');
    commit('new\n');
    sh('git switch -qc other');
    commit('tagged\n');
    sh('git tag -am v1 v1; git switch -q main; git branch -qD other');
    await history.enter('barrel', checkout);
    for (const text of ['old\n', 'new\n', 'tagged\n', 'new\r\n']) expect(await had(text), text).toBe(true);
    expect(await had('never\n')).toBe(false);
    expect(await had('new\n', '.envrc')).toBe(false);
    expect(await had('new\n', undefined, 'executable')).toBe(false);
    expect(await had('new\n', undefined, 'link')).toBe(false);
    expect([await had(undefined), await had(undefined, '.envrc'), await had(undefined, '.zed/tasks.json')]).toEqual([
      false,
      true,
      true,
    ]);
  },
);

test('a commit made while a barrel ran never counts, and one made afterwards does', async () => {
  commit('first\n');
  await history.enter('one', checkout);
  commit('by the barrel\n');
  await history.enter('two', checkout);
  await history.leave('one');
  expect(await had('by the barrel\n')).toBe(false);
  await history.leave('two');

  commit('by the user\n');
  history = new UserHistory(installation);
  await history.enter('one', checkout);
  expect([await had('by the barrel\n'), await had('by the user\n'), await had('first\n')]).toEqual([false, true, true]);
});

test.each([false, true])('after a crash, nothing new counts (adopted: %s)', async (adopted) => {
  commit('first\n');
  await history.enter('one', checkout);
  commit('by the barrel\n');
  history = new UserHistory(installation);
  await history.enter('one', checkout, { adopted });
  expect([await had('first\n'), await had('by the barrel\n')]).toEqual([true, false]);
});

test("a task's applied branch does not count", async () => {
  commit('first\n');
  sh('git switch -qc cooper/fix');
  commit('by the task\n');
  await history.enter('one', checkout);
  expect(await had('by the task\n')).toBe(false);
});

test.each([
  ['the tree of the folder', 'HEAD:.vscode'],
  ['the top tree', 'HEAD^{tree}'],
  ['the commit', 'HEAD'],
])("forging %s under the id of the user's gains nothing", async (_name, revision) => {
  commit('first\n');
  const real = sh(`git rev-parse '${revision}'`);
  await history.enter('one', checkout);
  commit('forged\n');
  const looseFile = (id) => join(folder, '.git/objects', id.slice(0, 2), id.slice(2));
  const forged = readFileSync(looseFile(sh(`git rev-parse '${revision}'`)));
  chmodSync(looseFile(real), 0o644);
  writeFileSync(looseFile(real), forged);
  const served = (name) => sh(`echo '${name}' | git cat-file --batch | tail -n +2 | base64`);
  expect(served(real)).toBe(served(revision));
  expect(await had('forged\n')).toBe(false);
});

test('a replacement ref, a graft or a garbled object gains nothing either', async () => {
  commit('first\n');
  const real = sh('git rev-parse HEAD');
  await history.enter('one', checkout);
  sh('git checkout -q --orphan forged');
  commit('forged\n');
  sh(`git replace ${real} HEAD; echo ${real} $(git rev-parse HEAD) > .git/info/grafts`);
  expect([await had('first\n'), await had('forged\n')]).toEqual([true, false]);
  const file = join(folder, '.git/objects', real.slice(0, 2), real.slice(2));
  chmodSync(file, 0o644);
  writeFileSync(file, deflateSync('commit 4\0junk'));
  expect(await had('forged\n')).toBe(false);
});

test('a remembered content lasts, and a damaged record is refused, untouched', async () => {
  await history.enter('one', checkout);
  history.remember(checkout, [{ path: join(folder, '.envrc'), content: { kind: 'file', bytes: Buffer.from('mine') } }]);
  history = new UserHistory(installation);
  expect([await had('mine', '.envrc'), await had('mine')]).toEqual([true, false]);
  const file = join(installation.home, 'repositories', `${shortHash(join(folder, '.git'), 12)}.json`);
  writeFileSync(file, '{"version":2}');
  await expect(new UserHistory(installation).enter('one', checkout)).rejects.toThrow(/damaged, or from a newer Cooper/);
  expect(readFileSync(file, 'utf8')).toBe('{"version":2}');
});
