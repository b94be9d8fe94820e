import Ajv from 'ajv/dist/2020.js';
import fc from 'fast-check';
import { execFileSync } from 'node:child_process';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { resolveConfigPath } from '../../src/config/installation.ts';
import { jsonSchema } from '../../src/config/json-schema.ts';
import { keysAt, parseConfig } from '../../src/config/load.ts';
import { defaultConfig } from '../../src/config/schema.ts';
import { UserError } from '../../src/errors.ts';
import { configFolder, ORIGINAL } from './config-folder.ts';

const TEXT = JSON.stringify(ORIGINAL, null, 2);
const parse = (value) => parseConfig(typeof value === 'string' ? value : JSON.stringify(value, null, 2), 'config.json');

test("the original's file loads with its own values and no warning", () => {
  const { config, warnings } = configFolder(ORIGINAL).load();
  expect(config).toMatchObject({ ...ORIGINAL, bridge_routes: [] });
  expect(warnings).toEqual([]);
});

test.each([undefined, '', '  \n', '// nothing yet\n', '{}'])('%j gives the defaults', (text) => {
  expect(configFolder(text).config()).toEqual(defaultConfig());
});

test('bridge-routes.json overrides the key, even when it is empty', () => {
  const folder = configFolder({ bridge_routes: [{ api_path: '/old', script_path: '/old.sh' }] });
  folder.write('bridge-routes.json', [{ api_path: 'new', script_path: '~/new.sh' }]);
  expect(folder.config().bridge_routes).toEqual([{ api_path: '/new', script_path: '~/new.sh' }]);
  folder.write('bridge-routes.json', 'null');
  expect(folder.config().bridge_routes).toEqual([]);
  folder.write('bridge-routes.json', '[\n{"api_path": "/a"}]');
  expect(folder.load).toThrow(/bridge-routes.json, line 2: \[0\].script_path/);
});

describe('as people save and type it', () => {
  test.each([
    ['a byte-order mark', `\ufeff${TEXT}`],
    ['UTF-16', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16()],
    ['UTF-16 with no mark', Buffer.from(TEXT, 'utf16le')],
    ['CRLF', TEXT.replaceAll('\n', '\r\n')],
    ['comments', `/* mine */\n${TEXT.replaceAll(',\n', ', // "why"\n')}`],
    ['trailing commas', TEXT.replace(/\n\s*[\]}]/g, ',$&')],
    ['numbers and truths in quotes', TEXT.replace(/: (\d+|true|false)/g, ': "$1"')],
    ['no-break spaces from a web page', TEXT.replace(/^ +/gm, (indent) => '\u00a0'.repeat(indent.length))],
  ])('%s', (_, content) => {
    expect(configFolder(content).load()).toEqual(parse(TEXT));
  });

  test.each([
    ['https://Example.com/', 'example.com'],
    ['*.example.com', '*.example.com'],
    [' .Example.COM. ', '.example.com'],
    ['example.com:443', 'example.com'],
    ['https://*.example.com', '*.example.com'],
    ['bücher.example', 'xn--bcher-kva.example'],
  ])('the domain %s', (typed, domain) => {
    const { config } = parse({ whitelisted_domains: [typed, { domain: typed }] });
    expect(config.whitelisted_domains.map((entry) => entry.domain)).toEqual([domain, domain]);
  });

  test('a tool as a bare name, and a pinned version with no mode', () => {
    const { config } = parse({ ai_tools: ['Codex'], programming_tools: [{ name: 'go', pinned_version: 'go1.22.1' }] });
    expect(config.ai_tools).toEqual([{ name: 'codex', enabled: true, mode: 'latest' }]);
    expect(config.programming_tools).toEqual([{ name: 'go', enabled: true, mode: 'pin', pinned_version: '1.22.1' }]);
  });

  test('~ in a path is the home folder, and a relative path starts at the config folder', () => {
    const folder = configFolder();
    expect(resolveConfigPath(folder, '~/ca.pem')).toBe(join(homedir(), 'ca.pem'));
    expect(resolveConfigPath(folder, 'ca.pem')).toBe(join(folder.home, 'ca.pem'));
  });
});

describe('a broken file', () => {
  test.each([
    ['{\n"proxy_port": 1\n"bridge_port": 2}', /line 3: comma expected/],
    ['{\n“runtime”: "auto"}', /line 2: .*straight double quotes/],
    ['{\n"runtime": "auto"', /line 2: close brace expected at the end/],
    ['{\n"runtime": "auto",\n"runtime": "docker"}', /line 3: runtime: appears twice/],
    ['[]', /line 1: must be an object/],
    ['{\n\n"proxy_port": 70000}', /line 3: proxy_port: must be a whole number from 1 to 65535/],
    ['{"whitelisted_domains": [\n"a.com",\n"a.com/path"]}', /line 3: whitelisted_domains\[1\].domain: .*use a rule/],
    ['{"rules": [{"action": "allow", "host": "a.com",\n"method": "GET"}]}', /line 2: rules\[0\].method: .*"methods"\?/],
    ['{"port_forward_rules": [{"container_port": 1,\n"hostPort": 2}]}', /line 2: .*hostPort: .*"host_port"\?/],
    ['{"ai_tools": [{"name": "claude", "mode": "pin"}]}', /ai_tools\[0\].pinned_version: is needed/],
    ['{"programming_tools": [{"name": "python", "pinned_version": 3.10}]}', /pinned_version: .*in quotes/],
    ['{"ai_tools": [{"name": "codex", "pinned_version": "1; id"}]}', /pinned_version: must be a version/],
    ['{"barrel_env_vars": [{"name": "PATH", "value": "/x"}]}', /barrel_env_vars\[0\].name: PATH is set by Cooper/],
    ['{"upstream_proxy": "http://me:50%off@proxy:1"}', /upstream_proxy: .*%25/],
    ['{"config_version": 2, "runtime": []}', /config_version 2, from a newer Cooper/],
    [`{"a": ${'['.repeat(100_000)}`, /nested too deeply/],
    [Buffer.from('{\n"barrel_env_vars": [{"name": "A", "value": "é"}]}', 'latin1'), /line 2: .*Save it as UTF-8/],
    [`{${' '.repeat(1024 * 1024)}}`, /over the limit of 1 MB/],
  ])('is refused with its place and cause (%#)', (content, message) => {
    const folder = configFolder(content);
    expect(folder.load).toThrow(UserError);
    expect(folder.load).toThrow(message);
    expect(folder.load).toThrow(folder.configFile);
  });

  test('a named pipe in its place is refused, not waited for', () => {
    const folder = configFolder();
    execFileSync('mkfifo', [folder.configFile]);
    expect(folder.load).toThrow(/not a regular file/);
  });
});

test('a misspelt key or tool is kept, and gets a suggestion', () => {
  const { config, warnings } = parse('{\n"monitor_timeout": 5,\n"mine": 1,\n"programming_tools": ["nodejs"]}');
  expect(config).toMatchObject({ monitor_timeout: 5, monitor_timeout_secs: 30, mine: 1 });
  expect(warnings).toEqual([
    'config.json, line 2: monitor_timeout: is not a known key. Did you mean "monitor_timeout_secs"?',
    'config.json, line 3: mine: is not a known key.',
    expect.stringMatching(/line 4: programming_tools\[0\].name: nodejs is none of .* Did you mean "node"\?/),
  ]);
});

describe('for any input', () => {
  const settles = (text) => {
    try {
      const { config } = parse(text);
      // What was read is in its one spelling already.
      expect(JSON.parse(JSON.stringify(parse(config).config))).toMatchObject(JSON.parse(JSON.stringify(config)));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      expect(error.message).toMatch(/^config\.json/);
    }
  };

  test('any value under any known key loads, or is refused by name', () => {
    const leaf = fc.oneof(
      fc.jsonValue({ maxDepth: 1 }),
      fc.constantFrom('a.com', '80', 80, 'allow', 'pin', '/a', true),
    );
    const member = fc.constantFrom(...keysAt([])).chain((key) => {
      const fields = keysAt([key]);
      const entry = fields.length > 0 ? fc.dictionary(fc.constantFrom(...fields), leaf) : leaf;
      return fc.tuple(fc.constant(key), fc.oneof(leaf, fc.array(fc.oneof(entry, leaf), { maxLength: 3 })));
    });
    const file = fc.array(member, { maxLength: 2 }).map((members) => JSON.stringify(Object.fromEntries(members)));
    fc.assert(fc.property(file, settles), { seed: 4, numRuns: 1500 });
  });

  test('so does a good file with a piece typed over', () => {
    const typo = fc.tuple(fc.nat(TEXT.length), fc.nat(12), fc.string({ maxLength: 3 }));
    const file = typo.map(([at, length, typed]) => TEXT.slice(0, at) + typed + TEXT.slice(at + length));
    fc.assert(fc.property(file, settles), { seed: 4, numRuns: 500 });
  });
});

describe('the JSON Schema', () => {
  const isValid = (value) => new Ajv({ allowUnionTypes: true }).validate(jsonSchema(), value);

  test("takes the original's file, the defaults, and entries with only the keys that they need", () => {
    const least = { ai_tools: [{ name: 'codex' }], rules: [{ action: 'ask', host: 'a.com' }] };
    for (const value of [ORIGINAL, {}, defaultConfig(), least]) expect(isValid(value)).toBe(true);
  });

  test.each([
    { runtime: 'podman' },
    { proxy_port: 0 },
    { rules: [{ action: 'allow' }] },
    { rules: [{ action: 'allow', host: 'a.com', method: ['GET'] }] },
  ])('refuses %j', (value) => expect(isValid(value)).toBe(false));

  test('describes every key, with its default', () => {
    const { properties } = jsonSchema();
    expect(keysAt([]).filter((key) => !properties[key].description)).toEqual([]);
    expect(properties.monitor_timeout_secs).toMatchObject({ type: 'integer', default: 30 });
  });
});
