import fc from 'fast-check';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { editCommands, withChanges } from '../../src/protocol/git-config.ts';
import { parseSettings, readValues, runsCommands } from '../../src/workspace/git-config.ts';
import { git } from '../../src/workspace/git.ts';
import { staysOutOf } from '../../src/workspace/local-remote.ts';
import { planWorkspace } from '../../src/workspace/plan.ts';
import { isNetworkUrl, sharedChanges } from '../../src/workspace/shared-settings.ts';
import { barrelGitConfig } from '../../src/workspace/user-settings.ts';
import { shell, useRepositories } from '../harness/repositories.ts';

const place = useRepositories();
const values = (object) => new Map(Object.entries(object).map(([key, each]) => [key, [each].flat()]));
const ORIGIN = { 'remote.origin.url': 'https://example.com/a.git' };

function shared(changes, current = ORIGIN) {
  const isSafePath = (path) => staysOutOf([place.project], place.project, path);
  return [...sharedChanges(values(current), values(changes), { isSafePath, elsewhere: new Map() }).keys()];
}

describe('G21: what reaches the host', () => {
  test.each([
    ['remote.b.url', 'git@example.com:me/b.git'],
    ['remote.b.url', 'ssh://git@[::1]:22/b'],
    ['remote.b.url', '../b.git'],
    ['remote.origin.fetch', '+refs/pull/*/head:refs/remotes/origin/pr/*'],
    ['branch.feat/ü.1.remote', 'origin'],
    ['branch.a.description', 'Two\nlines\n'],
    ['submodule.vendor/a b.update', 'rebase'],
  ])('%s = %j does', (key, value) => expect(shared({ [key]: value })).toEqual([key]));

  test.each([
    ...['ext::sh -c id', 'fd::3', 'helper::x', 'helper://x', '-oProxyCommand=x:y', 'ssh://-oX/y', 'a:-x'],
    ...['https://me:secret@example.com/', 'https://example.com/\nx', './inside', 'inside', '../project/inside'],
    ...['/proc/self/cwd/inside', '~/x', 'later/../../x', './later/../../x', 'file:///%70roc'],
  ])('a remote at %j does not, nor its other settings', (url) => {
    expect(shared({ 'remote.b.url': url, 'remote.b.prune': 'true', 'branch.a.remote': 'b' })).toEqual([]);
  });

  test.each([
    ['remote.origin.uploadpack', 'x'],
    ['remote.origin.proxy', 'http://example.org'],
    ['remote.origin.push', '+refs/*:refs/*'],
    ['remote.origin.fetch', '+refs/heads/*:refs/heads/*'],
    ['remote.-x.url', 'https://example.com/'],
    ['branch.a.remote', 'folder'],
    ['branch.a.merge', '--upload-pack=x'],
    ['submodule.a.update', '!id'],
    ['submodule.../a.url', 'https://example.com/'],
    ['url.https://example.org/.insteadof', 'https://example.com/'],
    ['extensions.worktreeconfig', 'true'],
    ['include.path', 'x'],
    ['core.hookspath', []],
  ])('%s = %j does not', (key, value) => expect(shared({ [key]: value })).toEqual([]));

  test('a renamed remote keeps the user’s other settings, but no other remote can take them', () => {
    const current = { ...ORIGIN, 'remote.origin.uploadpack': 'mine' };
    const rename = (url) => ({
      ...{ 'remote.origin.url': [], 'remote.origin.uploadpack': [] },
      ...{ 'remote.b.url': url, 'remote.b.uploadpack': 'mine' },
    });
    expect(shared(rename(ORIGIN['remote.origin.url']), current)).toHaveLength(4);
    expect(shared(rename('https://example.org/'), current)).not.toContain('remote.b.uploadpack');
  });

  const pieces = [
    'a',
    'origin',
    '.',
    '/',
    ':',
    '::',
    '@',
    '-',
    '!',
    ' ',
    '\n',
    '"',
    '\\',
    ']',
    'https://',
    'ssh://',
    'true',
  ];
  const text = fc.string({ unit: fc.constantFrom(...pieces), maxLength: 5 });

  test('an ordinary URL names no helper and no option', () => {
    const property = fc.property(text, (url) => !isNetworkUrl(url) || !/^-|^[^/]*::|^\w+:\/\/-|\s/.test(url));
    fc.assert(property, { seed: 1, numRuns: 20_000 });
  });

  test('git reads back exactly what was chosen, and none of it runs', async () => {
    const shapes = ['remote.*.url', 'remote.*.uploadpack', 'branch.*.remote', 'branch.*.description'];
    const key = fc.tuple(
      fc.constantFrom(...shapes, 'submodule.*.url', 'submodule.*.update', 'filter.*.clean'),
      fc.oneof(fc.constantFrom('origin', 'a', 'a"]b'), text),
    );
    const change = fc.tuple(
      key.map(([shape, name]) => shape.replace('*', () => name)),
      fc.array(fc.oneof(text, fc.constantFrom('true', 'origin', 'a@b:c')), { maxLength: 2 }),
    );
    const file = join(place.root, 'config');
    let taken = 0;
    const property = fc.asyncProperty(fc.array(change, { minLength: 40, maxLength: 60 }), async (changes) => {
      writeFileSync(file, `[remote "origin"]\nurl = ${ORIGIN['remote.origin.url']}\n`);
      const before = values(ORIGIN);
      const chosen = sharedChanges(before, new Map(changes), { isSafePath: () => true, elsewhere: new Map() });
      const after = withChanges(before, chosen);
      taken += [...chosen.values()].flat().length;
      for (const command of editCommands(file, before, after)) await git('/', command);
      expect(await readValues(readFileSync(file))).toEqual(after);
      expect((await parseSettings(readFileSync(file, 'utf8'))).filter(runsCommands)).toEqual([]);
    });
    await fc.assert(property, { seed: 1, numRuns: 12 });
    expect(taken).toBeGreaterThan(10);
  });
});

describe('the user’s settings', () => {
  const passes = async (key, value) =>
    (await readValues(barrelGitConfig([{ origin: '', key, value }]))).get(key)?.includes(value) ?? false;

  test.each([
    ['color.diff.new', 'green', true],
    ['diff.a"b\\c.xfuncname', '^def', true],
    ['diff.a.textconv', 'cat', false],
    ['alias.co', 'checkout', true],
    ['alias.co', '!id', false],
    ['url.git@example.com:.insteadof', 'https://example.com/', true],
    ['url.https://example.com/.insteadof', 'ex:', true],
    ['url.https://token@example.com/.insteadof', 'https://example.com/', false],
    ['http.extraheader', 'Authorization: x', false],
    ['constructor.name', 'x', false],
  ])('%s = %s: %s', async (key, value, expected) => expect(await passes(key, value)).toBe(expected));

  test('G19: an ignore file is not read through a link in the workspace', async () => {
    const ignore = async () =>
      (await planWorkspace(place.installation, place.project, { forbidden: [] })).userSettings.ignore;
    shell(place.project, 'echo text > ~/file; ln -s ~/file ~/link; git config --global core.excludesFile ~/link');
    expect(await ignore()).toBe('text\n');
    shell(place.project, 'ln -s ~/file link; git config --global core.excludesFile "$PWD/link"');
    expect(await ignore()).toBe('');
  });
});
