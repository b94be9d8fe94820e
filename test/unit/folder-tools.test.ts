import fc from 'fast-check';
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { mergeAccounts } from '../../images/helper/system/accounts.ts';
import { storeMounts } from '../../src/barrels/package-stores.ts';
import { locateInstallation } from '../../src/config/installation.ts';
import { configSchema } from '../../src/config/schema.ts';
import { removeTree } from '../../src/files/remove.ts';
import { forgetFolderVersions, settleOffer, versionsToOffer } from '../../src/tools/folder-versions.ts';
import { wantedVersions } from '../../src/tools/wanted-versions.ts';

function folderWith(files) {
  const root = mkdtempSync(join(tmpdir(), 'cooper-tools-'));
  onTestFinished(() => removeTree(root));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(join(root, name, '..'), { recursive: true });
    writeFileSync(join(root, name), text.replace('ROOT', root));
  }
  return root;
}

describe("a folder's versions", () => {
  const wanted = (files) => wantedVersions((name) => files[name]).map(({ name, version }) => `${name} ${version}`);

  test.each([
    [{ '.nvmrc': '# ours\nv20.11.1\n', '.node-version': '18' }, ['node 20.11.1']],
    [{ '.nvmrc': 'lts/Iron' }, ['node 20']],
    [{ '.nvmrc': 'lts/*', '.python-version': 'my-venv' }, []],
    [{ '.python-version': '3.12\n3.11\n' }, ['python 3.12']],
    [{ 'go.mod': 'module x\n\ngo 1.22.0\n' }, ['go 1.22']],
    [{ 'go.mod': 'go 1.22\ntoolchain go1.23.4\n' }, ['go 1.23.4']],
    [
      { '.tool-versions': 'ruby 3.3\nnodejs 20.1.0 18\ngolang 1.21.5 # x\npython system' },
      ['go 1.21.5', 'node 20.1.0'],
    ],
  ])('%j', (files, expected) => expect(wanted(files)).toEqual(expected));

  test('whatever the files hold, a version is only digits and dots', () => {
    const text = fc.string({ unit: fc.constantFrom('1', '.', 'v', '\n', ' ', 'go ', 'nodejs ', '$(x)', ';') });
    const property = fc.property(text, (held) =>
      wantedVersions(() => held).every((one) => /^[\d.]+$/.test(one.version)),
    );
    fc.assert(property, { seed: 1 });
  });

  test('a no is remembered until the file changes or the folder is reset, and what the image has is not offered', async () => {
    const workspace = folderWith({ '.nvmrc': '20', '.python-version': '3.11' });
    const installation = locateInstallation(folderWith({}));
    const config = configSchema.parse({});
    const offered = () => versionsToOffer(installation, config, workspace);
    expect(offered()).toEqual([{ name: 'node', version: '20', file: '.nvmrc' }]);
    await settleOffer(installation, config, { architecture: 'x64' }, { workspace, wanted: offered(), accepted: false });
    expect(offered()).toEqual([]);
    writeFileSync(join(workspace, '.nvmrc'), '24');
    expect(offered()).toHaveLength(1);
    writeFileSync(join(workspace, '.nvmrc'), '20');
    forgetFolderVersions(installation, workspace);
    expect(offered()).toHaveLength(1);
  });
});

describe("where a barrel's pnpm store is", () => {
  const targets = (root, others = [], platform = 'linux') =>
    storeMounts(join(root, 'app'), { root: '/barrel' }, [{ target: join(root, 'app') }, ...others], {
      home: '/home/me',
      platform,
      env: {},
    }).map(({ target }) => target.replace(root, ''));
  const installedFrom = (store) => ({
    'app/pnpm-lock.yaml': '',
    'app/node_modules/.modules.yaml': `storeDir: ROOT/${store}/v10\n`,
  });

  test("at the host's default, and only for a project that uses pnpm", () => {
    expect(targets(folderWith({ 'app/package.json': '{}' }))).toEqual([]);
    expect(targets(folderWith({ 'app/pnpm-lock.yaml': '' }), [], 'darwin')).toEqual(['/home/me/Library/pnpm/store']);
  });

  test('where node_modules says, if the host has a store there that no mount is in or around', () => {
    const root = folderWith({ ...installedFrom('disk/store'), 'disk/store/v10/files/x': '' });
    expect(targets(root)).toEqual(['/disk/store']);
    expect(targets(root, [{ target: join(root, 'disk') }])).toEqual([]);
    expect(targets(root, [{ target: join(root, 'disk/store/inner') }])).toEqual([]);
    expect(targets(folderWith({ ...installedFrom('app/.git'), 'app/.git/v10/files/x': '' }))).toEqual([]);
    expect(targets(folderWith(installedFrom('nowhere')))).toEqual(['/home/me/.local/share/pnpm/store']);
  });
});

test("the barrel's user comes before an image's account with its id, once", () => {
  const merged = mergeAccounts('user:x:1000\n', 'root:x:0\nnode:x:1000\n');
  expect(merged).toBe('user:x:1000\nroot:x:0\nnode:x:1000\n');
  expect(mergeAccounts('user:x:1000\n', merged)).toBe(merged);
});
