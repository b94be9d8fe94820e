import { execFileSync } from 'node:child_process';
import { appendFileSync, linkSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { checkScript } from '../../bridge/script-check.ts';
import { withDefaults } from '../../images/helper/seed.ts';
import { auditFile, logFiles } from '../../src/audit/entry.ts';
import { readAudit, recentRequests } from '../../src/audit/reader.ts';
import { RotatingLog } from '../../src/audit/rotating.ts';
import { Suggestions } from '../../src/audit/suggest.ts';
import { nameOf } from '../../src/barrels/identity.ts';
import { placeholderFor } from '../../src/credentials/placeholder.ts';
import { grantLength } from '../../src/cli/operands.ts';
import { clipboardFilter } from '../../src/cli/terminal/clipboard-filter.ts';
import { locateInstallation } from '../../src/config/installation.ts';
import { rulesInForce } from '../../src/config/rules.ts';
import { configSchema } from '../../src/config/schema.ts';
import { subnetsOverlap } from '../../src/policy/address.ts';
import { quote } from '../../src/text/quote.ts';
import { onFrames, sendFrame } from '../../src/protocol/session.ts';
import { installCommand, namespaceRemedy } from '../../src/runtime/bubblewrap/host.ts';
import { findEngine, isRemote } from '../../src/runtime/docker/address.ts';
import { parseRoutes, pickSubnet } from '../../src/runtime/docker/subnets.ts';
import { explain } from '../../src/policy/explain.ts';
import { KnownHosts } from '../../src/supervisor/requests/risk-flags.ts';
import { scratchFolder } from '../harness/lab.ts';

const SEEDED = { seed: 20261221, numRuns: 200 };
const root = scratchFolder('unit');
afterAll(() => rmSync(root, { recursive: true }));

const cutUp = (bytes, cuts) =>
  [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b)].map((from, index, all) =>
    bytes.subarray(from, all[index + 1]),
  );

function decides(config, method, url) {
  const rules = rulesInForce(configSchema.parse(config));
  return explain(
    { rules, grants: [], locked: false, barrel: { name: '', tool: 'shell', workspace: '/w' } },
    { method, url },
  ).action;
}

describe('sessions', () => {
  test('frames arrive whole however the stream is cut', () => {
    const frames = fc.array(fc.tuple(fc.integer({ min: 1, max: 10 }), fc.uint8Array({ maxLength: 40 })));
    const property = fc.property(frames, fc.array(fc.nat()), (sent, cuts) => {
      const [wire, reader, received] = [new PassThrough(), new PassThrough(), []];
      for (const [type, payload] of sent) sendFrame(wire, type, Buffer.from(payload));
      onFrames(reader, (type, payload) => received.push([type, new Uint8Array(payload)]));
      for (const part of cutUp(wire.read() ?? Buffer.alloc(0), cuts)) reader.emit('data', part);
      expect(received).toEqual(sent);
    });
    fc.assert(property, SEEDED);
  });

  test('the clipboard filter spoils OSC 52 however it is cut, and changes nothing else', () => {
    const piece = fc.constantFrom(
      '\x1b]52;c;QQ==\x07',
      '\x1b]052;',
      '\x1b]5\x002;',
      '\u009d52;',
      '\x1b]8;;x\x07',
      '\x1b[52m',
      '52;',
      '日本語',
      '\x1b',
    );
    const property = fc.property(fc.array(piece), fc.array(fc.nat()), (pieces, cuts) => {
      const filtered = Buffer.concat(cutUp(Buffer.from(pieces.join('')), cuts).map(clipboardFilter())).toString();
      for (const opener of ['\x1b]52;', '\x1b]052;', '\x1b]5\x002;', '\u009d52;'])
        expect(filtered).not.toContain(opener);
      expect(filtered.replaceAll('999', '')).toBe(pieces.join(''));
    });
    fc.assert(property, SEEDED);
  });

  test('a quoted word reaches a shell as it was', () => {
    const words = fc.sample(fc.string({ unit: 'grapheme' }), SEEDED).concat("'", '$(id)', '\n', '~', 'a=b', '');
    expect(
      execFileSync('bash', ['-c', `printf '%s\\0' ${words.map(quote).join(' ')}`], { encoding: 'utf8' })
        .split('\0')
        .slice(0, -1),
    ).toEqual(words);
  });

  test('seeding adds what is missing and overrules nothing', () => {
    expect(withDefaults({ a: false, list: [1], deep: { x: 1 } }, { a: true, list: [2], deep: { x: 2, y: 3 } })).toEqual(
      { a: false, list: [1, 2], deep: { x: 1, y: 3 } },
    );
  });
});

describe('barrels', () => {
  test("any folder's name gives a name that Docker accepts", () => {
    fc.assert(
      fc.property(fc.string({ unit: 'binary' }), (name) =>
        /^barrel-[\w.-]+-claude$/.test(nameOf({ workspace: `/${name}`, tool: 'claude' })),
      ),
      SEEDED,
    );
    expect(nameOf({ workspace: '/a/My Café', tool: 'claude' })).toBe('barrel-My-Cafe-claude');
  });

  test("a placeholder has its key's shape, and differs by key, name and installation", () => {
    const key = `sk-ant-api03-${'x'.repeat(95)}`;
    const placeholder = placeholderFor('one', 'A', key);
    expect(placeholder).toMatch(/^sk-ant-api03-Cooper[0-9a-f]{89}$/);
    expect(
      new Set([
        placeholder,
        placeholderFor('one', 'A', key),
        placeholderFor('two', 'A', key),
        placeholderFor('one', 'B', key),
        placeholderFor('one', 'A', key.replace(/x$/, 'y')),
      ]).size,
    ).toBe(4);
  });

  test('a subnet overlaps none that is taken', () => {
    const subnet = fc
      .tuple(fc.constantFrom(199, 227), fc.nat(255), fc.integer({ min: 19, max: 28 }))
      .map(([b, c, bits]) => `10.${b}.${c}.0/${bits}`);
    fc.assert(
      fc.property(fc.array(subnet), fc.nat(4095), (taken, start) =>
        taken.every((other) => !subnetsOverlap(other, pickSubnet(taken, start))),
      ),
      { ...SEEDED, numRuns: 30 },
    );
    expect(
      parseRoutes('Iface Destination\ntun0 0000C70A 0 1 0 0 0 0000FFFF\neth0 00000000 0 3 0 0 0 00000000'),
    ).toEqual(['10.199.0.0/16']);
  });
});

describe('runtimes', () => {
  test('C12: DOCKER_HOST in each form', () => {
    expect(findEngine({ DOCKER_HOST: 'unix:///run/user/1/docker.sock' }, root)).toEqual({
      socketPath: '/run/user/1/docker.sock',
    });
    expect(findEngine({ DOCKER_HOST: 'ssh://me@far:22' }, root).ssh.join(' ')).toBe(
      '-l me -p 22 -- far docker system dial-stdio',
    );
    expect(findEngine({ DOCKER_HOST: 'far', DOCKER_TLS_VERIFY: '1' }, root)).toEqual({
      host: 'far',
      port: 2376,
      tls: { folder: `${root}/.docker`, verify: true },
    });
    expect(isRemote(findEngine({ DOCKER_HOST: 'tcp://localhost:2375' }, root))).toBe(false);
    expect(() => findEngine({ DOCKER_HOST: 'npipe://x' }, root)).toThrow('Use unix://');
    expect(() => findEngine({ DOCKER_CONTEXT: 'gone' }, root)).toThrow('"gone" does not exist');
  });

  test.each([
    ['ID=linuxmint\nID_LIKE="ubuntu debian"', 'sudo apt-get update && sudo apt-get install -y bubblewrap'],
    ['ID=fedora', 'sudo dnf install -y bubblewrap'],
    ['ID=manjaro\nID_LIKE=arch', 'sudo pacman -S --needed --noconfirm bubblewrap'],
    ['ID=nixos', undefined],
  ])('the install command for %j', (release, command) =>
    expect(installCommand(release, ['bwrap'], false)).toBe(command),
  );

  test("Ubuntu's restriction has its own remedy", () => {
    expect(namespaceRemedy((name) => (name.includes('apparmor') ? '1' : ''), '/usr/bin/bwrap')).toContain(
      'apparmor_parser',
    );
    expect(namespaceRemedy(() => '', '/usr/bin/bwrap')).not.toContain('apparmor');
  });
});

describe('the audit log', () => {
  const entry = (url, more) => ({
    time: new Date(0).toISOString(),
    barrel: 'b',
    method: 'GET',
    url,
    decision: 'allowed',
    reason: 'approved',
    status: 200,
    by: 'cli',
    ms: 1,
    ...more,
  });

  test('it rotates, keeps the newest files, and reads back in order past half a line', async () => {
    const open = () => new RotatingLog(auditFile(root), { bytes: 400, files: 3 });
    const log = open();
    for (let index = 0; index < 20; index++) log.append(`${JSON.stringify(entry(`https://a/${index}`))}\n`);
    appendFileSync(auditFile(root), '{"time":"cut');
    open().append(`${JSON.stringify(entry('https://a/20', { decision: 'denied' }))}\n`);
    const urls = [];
    for await (const batch of readAudit(root)) urls.push(...batch.map(({ url }) => Number(url.split('/').at(-1))));
    expect(logFiles(auditFile(root))).toHaveLength(3);
    expect(urls).toEqual([12, 13, 14, 15, 16, 17, 18, 19, 20]);
    expect((await recentRequests(root, { allowed: 2, denied: 5 })).map(({ url }) => url.slice(10))).toEqual([
      '18',
      '19',
      '20',
    ]);
    expect(readFileSync(auditFile(root), 'utf8')).toContain('cut\n');
  });

  test('suggested rules are valid, cover what was approved, and no other method or host', () => {
    const path = fc
      .array(fc.constantFrom('a', 'b', '@s%2fn', 'x*', 'f.tgz', 'a%20b', 'p;q'), { maxLength: 4 })
      .map((parts) => `https://h.example/${parts.join('/')}`);
    const property = fc.property(fc.array(path, { minLength: 1 }), (urls) => {
      const suggestions = new Suggestions();
      urls.forEach((url) => suggestions.add(entry(url)));
      const config = { rules: suggestions.rules() };
      for (const url of urls)
        expect([
          decides(config, 'GET', url),
          decides(config, 'POST', url),
          decides(config, 'GET', url.replace('h.', 'x.h.')),
        ]).toEqual(['allow', 'ask', 'ask']);
    });
    fc.assert(property, { ...SEEDED, numRuns: 40 });
  });
});

test("the original's default for github.com allows reading and fetching, and the user's own entry everything", () => {
  const from = (source) => ({ whitelisted_domains: [{ domain: 'github.com', source }] });
  const push = ['POST', 'https://github.com/a/b.git/git-receive-pack'];
  expect(decides(from('default'), 'POST', 'https://github.com/a/b.git/git-upload-pack')).toBe('allow');
  expect([decides(from('default'), ...push), decides(from('user'), ...push)]).toEqual(['ask', 'allow']);
});

test.each([
  ['githuh.com', true],
  ['gitbuh.com', true],
  ['github.com.example.net', true],
  ['npmjs-org.example.net', true],
  ['xn--gthub-n4a.com', true],
  ['githup.com', true],
  ['docs.github.com', false],
  ['example.com', false],
  ['nodejs.org', false],
])('%s is a look-alike: %s', (host, marked) => {
  const marks = new KnownHosts().riskFlagsFor({ host, method: 'GET', bodyBytes: 0, bodySizeKnown: true });
  expect(marks.map(({ kind }) => kind)).toEqual(marked ? ['look-alike', 'new-host'] : ['new-host']);
});

test('a grant lasts as long as was typed, and at most a day', () => {
  expect(['90s', '10m', '1h30m', '10 min'].map(grantLength)).toEqual([90_000, 600_000, 5_400_000, 600_000]);
  for (const typed of ['10', '25h', '0m', '5ms', '-1m']) expect(() => grantLength(typed)).toThrow('--for takes');
});

test('G13: a script is refused if a barrel can write it, by any link on the way', () => {
  const [installation, workspace] = [locateInstallation(join(root, 'config')), join(root, 'workspace')];
  const at = (name) => join(root, name);
  mkdirSync(workspace);
  for (const name of ['safe.sh', 'linked.sh', 'workspace/own.sh']) writeFileSync(at(name), '');
  symlinkSync(at('safe.sh'), at('workspace/out'));
  symlinkSync('workspace/out', at('through'));
  linkSync(at('linked.sh'), at('workspace/hard'));
  expect(checkScript(installation, at('safe.sh'), [workspace])).toBeUndefined();
  for (const name of ['workspace/own.sh', 'workspace/out', 'through'])
    expect(checkScript(installation, at(name), [workspace])).toContain('A barrel can write');
  expect(checkScript(installation, at('linked.sh'), [workspace])).toContain('hard link');
});
