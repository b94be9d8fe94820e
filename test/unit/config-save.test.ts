import { buildSync } from 'esbuild';
import fc from 'fast-check';
import { parse } from 'jsonc-parser';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { lstatSync, readdirSync, symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { editValue } from '../../src/config/edit.ts';
import { changeAt, valueAt } from '../../src/config/keys.ts';
import { saveConfig } from '../../src/config/save.ts';
import { configFolder, ORIGINAL } from './config-folder.ts';

const set = (folder, key, value) => saveConfig(folder, (config) => changeAt(config, key, value));

test("a save of every key changes nothing in the original's file but to add the missing ones", async () => {
  const original = { ...ORIGINAL, mine: { kept: null }, ai_tools: [{ ...ORIGINAL.ai_tools[0], note: 'kept' }] };
  const folder = configFolder(original);
  await saveConfig(folder, (config) => ({ ...config, monitor_timeout_secs: 13 }));
  expect(JSON.parse(folder.read())).toMatchObject({ ...original, monitor_timeout_secs: 13, config_version: 1 });
});

test('comments, spellings and layout outlast edits beside them', async () => {
  const folder = configFolder(`// Mine.
{
    "proxy_port": "3129", // quoted
    "whitelisted_domains": [
        // staging
        "https://A.example.com/",
        "b.example.com", // to go
        {"domain": "c.example.com" /* inner */},
    ],
    "runtime": "docker" // last
}
`);
  await set(folder, 'whitelisted_domains[1]', 'null');
  await set(folder, 'whitelisted_domains[1].domain', 'd.example.com');
  await set(folder, 'whitelisted_domains[1].include_subdomains', 'yes');
  await set(folder, 'whitelisted_domains[]', 'e.example.com');
  expect(folder.read()).toBe(`// Mine.
{
    "proxy_port": "3129", // quoted
    "whitelisted_domains": [
        // staging
        "https://A.example.com/",
         // to go
        {"domain": "d.example.com", "include_subdomains": true /* inner */},
        {"domain": "e.example.com", "include_subdomains": false, "source": "user"}
    ],
    "runtime": "docker", // last
    "config_version": 1
}
`);
});

test('for any two values and any layout, the edited text reads as the second, and keeps its outer comments', () => {
  const leaf = fc.constantFrom(1, 2, 'a', '// no', '[\n', true);
  const entry = fc.oneof(leaf, fc.dictionary(fc.constantFrom('a', 'b', 'c'), leaf, { noNullPrototype: true }));
  const member = fc.oneof(entry, fc.array(entry, { maxLength: 4 }));
  const value = fc.dictionary(fc.constantFrom('w', 'x', 'y', 'z'), member, { noNullPrototype: true });
  const gap = fc.constantFrom('', ' ', '\n  ', ' // a, ] comment\n', '/* , } */');
  const property = fc.property(value, value, fc.infiniteStream(gap), fc.boolean(), (before, after, gaps, trailing) => {
    const pad = (text) => gaps.next().value + text + gaps.next().value;
    const list = (parts) => parts.join(',') + (trailing && parts.length > 0 ? pad(',') : pad(''));
    const write = (one) => {
      if (typeof one !== 'object') return JSON.stringify(one);
      if (Array.isArray(one)) return `[${list(one.map((item) => pad(write(item))))}]`;
      return `{${list(Object.entries(one).map(([key, item]) => `${pad(`"${key}"`)}:${pad(write(item))}`))}}`;
    };
    const edited = editValue(`{/* first */${write(before).slice(1, -1)}/* last */}`, [], before, after);
    const errors = [];
    expect(parse(edited, errors, { allowTrailingComma: true })).toEqual(after);
    expect(errors).toEqual([]);
    expect(edited).toMatch(/first[^]*last/);
  });
  fc.assert(property, { seed: 4, numRuns: 2000 });
});

test.each([undefined, '', '// only a comment', '{"runtime": null}', Buffer.from('\ufeff{\r\n}', 'utf16le')])(
  'a first save into %j',
  async (content) => {
    const folder = configFolder(content);
    await set(folder, 'runtime', 'Docker');
    expect(parse(folder.read())).toEqual({ runtime: 'docker', config_version: 1 });
  },
);

test.each([
  ['a broken file', '{"runtime": ', 'runtime', 'auto', /line 1/],
  ["a newer Cooper's file", '{"config_version": 2}', 'runtime', 'auto', /newer Cooper/],
  ['a bad value', '{}', 'proxy_port', 'many', /proxy_port: must be a whole number/],
  ['a value that clashes with another', '{}', 'bridge_port', '3128', /same as proxy_port/],
  ['a misspelt key', '{}', 'runtme', 'auto', /Did you mean "runtime"/],
  ['a misspelt tool', '{}', 'ai_tools.codx.mode', 'latest', /Did you mean "codex"/],
  ['an entry that is not there', '{}', 'rules[3].host', 'a.com', /no such entry/],
  [
    'a file that would pass 1 MB',
    `{${' '.repeat(1024 * 1024 - 20)}"grant_minutes":1}`,
    'runtime',
    'auto',
    /limit of 1 MB/,
  ],
])('%s writes nothing', async (_, content, key, value, message) => {
  const folder = configFolder(content);
  await expect(set(folder, key, value)).rejects.toThrow(message);
  expect(folder.read()).toBe(content);
  expect(readdirSync(folder.home)).toEqual(['config.json']);
});

test('a config.json that is a link stays one', async () => {
  const folder = configFolder();
  symlinkSync(folder.write('dotfiles/cooper.json', '{}'), folder.configFile);
  await set(folder, 'runtime', 'docker');
  expect(lstatSync(folder.configFile).isSymbolicLink()).toBe(true);
  expect(folder.read('dotfiles/cooper.json')).toContain('docker');
});

test.each(['null', '', '[] // none'])('routes are saved in a bridge-routes.json that holds %j', async (content) => {
  const folder = configFolder({});
  folder.write('bridge-routes.json', content);
  await set(folder, 'bridge_routes[]', '{"api_path": "/a", "script_path": "/a.sh"}');
  expect(parse(folder.read('bridge-routes.json'))).toEqual([{ api_path: '/a', script_path: '/a.sh' }]);
  expect(folder.read()).not.toContain('bridge_routes');
});

test('saves at the same time all land', async () => {
  const folder = configFolder();
  const names = Array.from({ length: 12 }, (_, index) => `V${index}`);
  await Promise.all(names.map((name) => set(folder, `barrel_env_vars.${name}.value`, name)));
  expect(new Set(folder.config().barrel_env_vars.map(({ name }) => name))).toEqual(new Set(names));
});

test('a kill in the middle of writing leaves the old file whole, and the next save works', async () => {
  const folder = configFolder(ORIGINAL);
  const before = folder.read();
  const contents = `
    import { locateInstallation } from './src/config/installation.ts';
    import { saveConfig } from './src/config/save.ts';
    const fs = require('node:fs');
    const write = fs.writeFileSync;
    fs.writeFileSync = (file, text) => (write(file, text.slice(0, 100)), process.kill(process.pid, 'SIGKILL'));
    saveConfig(locateInstallation(process.argv[2]), () => ({ runtime: 'docker' }));`;
  const outfile = join(folder.home, 'killed.cjs');
  const options = { bundle: true, platform: 'node', mainFields: ['module', 'main'], outfile };
  buildSync({ ...options, stdin: { contents, resolveDir: process.cwd() } });
  expect(await once(spawn(process.execPath, [outfile, folder.home]), 'exit')).toEqual([null, 'SIGKILL']);
  expect(folder.read()).toBe(before);
  // Its lock is still there. Age it, in place of waiting for it to lapse.
  utimesSync(`${folder.configFile}.lock`, 1, 1);
  expect(await set(folder, 'runtime', 'bubblewrap')).toMatchObject({ runtime: 'bubblewrap', monitor_timeout_secs: 12 });
});

describe('keys', () => {
  test.each([
    ['monitor_timeout_secs', '45', 45],
    ['clipboard_write', 'yes', true],
    ['ai_tools.codex.mode', 'mirror', 'mirror'],
    ['programming_tools.python.pinned_version', '3.10', '3.10'],
    ['port_forward_rules.0.description', '[old] db', '[old] db'],
    ['barrel_env_vars.NEW.value', ' {"a": null}\n', ' {"a": null}\n'],
    ['rules', '[{"action": "deny", "host": "A.com"}]', [{ action: 'deny', host: 'a.com' }]],
    ['monitor_timeout_secs', 'null', 30],
  ])('set %s %j', async (key, value, expected) => {
    expect(valueAt(await set(configFolder(ORIGINAL), key, value), key)).toEqual(expected);
  });

  test('setting a version pins it, and a first agent does not turn Claude Code off', async () => {
    const { ai_tools } = await set(configFolder(), 'ai_tools.codex.pinned_version', '1.2.3');
    expect(ai_tools).toEqual([
      { name: 'claude', enabled: true, mode: 'latest' },
      { name: 'codex', enabled: true, mode: 'pin', pinned_version: '1.2.3' },
    ]);
  });

  test('a mode that the file only implied is spelt out when it has to be', async () => {
    const folder = configFolder({ ai_tools: [{ name: 'codex' }] });
    const entry = { name: 'codex', enabled: true, mode: 'latest', pinned_version: '1.2.3' };
    expect((await saveConfig(folder, () => ({ ai_tools: [entry] }))).ai_tools).toEqual([entry]);
  });
});
