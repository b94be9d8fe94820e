/** What Cooper must not overwrite or delete, beside what it may. */
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { seedFiles } from '../../images/helper/seed.ts';
import { RotatingLog } from '../../src/audit/rotating.ts';
import { locateInstallation } from '../../src/config/installation.ts';
import { forgetConsent, recordConsent } from '../../src/config/project/consent.ts';
import { loadProject } from '../../src/config/project/project.ts';
import { readProject } from '../../src/config/project/read.ts';
import { saveConfig } from '../../src/config/save.ts';

let root;
const at = (path) => join(root, path);
const read = (path) => readFileSync(at(path), 'utf8');
beforeEach(() => void (root = realpathSync(mkdtempSync(join(tmpdir(), 'cooper-stored-')))));
afterEach(() => rmSync(root, { recursive: true }));

test.for([
  ['cut short', (text) => text.slice(0, 40), /is damaged. Run `cooper trust --revoke`/],
  ['empty', () => '', /is damaged/],
  ['from a newer Cooper', (text) => text.replace('"format_version": 1', '"format_version": 2'), /newer Cooper/],
])('a trust record that is %s neither lifts `hide` nor is overwritten', ([, damage, message]) => {
  const [installation, workspace, text] = [locateInstallation(at('config')), at('work'), 'hide: [.env]\n'];
  mkdirSync(workspace);
  writeFileSync(at('work/cooper.yaml'), text);
  const trust = () =>
    recordConsent(installation, workspace, readProject(installation, workspace, at('work/cooper.yaml'), text), {});
  const hidden = () => loadProject(installation, workspace).project.hide;
  trust();
  expect(hidden()).toEqual(['.env']);

  const record = `config/trust/${readdirSync(at('config/trust'))[0]}`;
  const damaged = damage(read(record));
  writeFileSync(at(record), damaged);
  expect(hidden).toThrow(message);
  expect(trust).toThrow(message);
  expect(read(record)).toBe(damaged);

  forgetConsent(installation, workspace);
  trust();
  expect(hidden()).toEqual(['.env']);
});

describe('saving the settings', () => {
  const save = () => saveConfig(locateInstallation(root), () => ({ grant_minutes: 7 }));

  test('keeps a link whose target is missing, and writes through it once it is back', async () => {
    symlinkSync('dotfile', at('config.json'));
    await expect(save()).rejects.toThrow(/is a link to a file that does not exist/);
    writeFileSync(at('dotfile'), '{}');
    await save();
    expect([readlinkSync(at('config.json')), JSON.parse(read('dotfile')).grant_minutes]).toEqual(['dotfile', 7]);
  });

  test("leaves another program's config.json alone", async () => {
    const foreign = '{"database": "db", "workers": 4}';
    writeFileSync(at('config.json'), foreign);
    await expect(save()).rejects.toThrow(/config.json/);
    expect(read('config.json')).toBe(foreign);
  });
});

test("rotation deletes its own old files, and not the user's copies", () => {
  const copies = ['log.007', 'log.1.gz', 'log.20260101'];
  for (const name of copies) writeFileSync(at(name), 'mine');
  const log = new RotatingLog(at('log'), { bytes: 1, files: 2 });
  for (let line = 0; line < 5; line++) log.append(`${line}\n`);
  expect(readdirSync(root).sort()).toEqual(['log', ...copies, 'log.4']);
});

test("first-run settings are added without replacing the user's links or unreadable files", () => {
  symlinkSync('/dotfiles/of/the/host', at('dangling'));
  symlinkSync('target', at('linked'));
  writeFileSync(at('target'), '{"mine": 1}');
  writeFileSync(at('commented'), '// mine\n{}');
  const names = ['dangling', 'linked', 'commented', 'folder/new'];
  seedFiles(Object.fromEntries(names.map((name) => [name, { added: true }])), root);
  expect([readlinkSync(at('dangling')), readlinkSync(at('linked'))]).toEqual(['/dotfiles/of/the/host', 'target']);
  expect(read('commented')).toBe('// mine\n{}');
  expect(JSON.parse(read('target'))).toEqual({ mine: 1, added: true });
  expect(JSON.parse(read('folder/new'))).toEqual({ added: true });
});
