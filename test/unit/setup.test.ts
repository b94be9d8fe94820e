import fc from 'fast-check';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { SetupCopy } from '../../images/helper/setup/apply.ts';
import { mergeSettings, mergeTables } from '../../images/helper/setup/merge.ts';
import { findAgent } from '../../src/agents/agents.ts';
import { placeholderFor } from '../../src/credentials/placeholder.ts';
import { collectAgent } from '../../src/setup/agents/agents.ts';
import { redact } from '../../src/setup/credentials.ts';
import { manifestOf, writeManifest } from '../../src/setup/manifest.ts';
import { collectMaven } from '../../src/setup/maven.ts';
import { collectPackageManagers } from '../../src/setup/package-managers.ts';
import { Setup } from '../../src/setup/setup.ts';
import { parseTable } from '../../src/text/settings-format.ts';
import { scratchFolder } from '../harness/lab.ts';

const SEEDED = { seed: 37, numRuns: 300 };
const SECRET = 'made1up2secret3of4the5user6';
let root, home, barrel;

beforeEach(() => {
  root = scratchFolder('setup');
  [home, barrel] = ['home', 'barrel'].map((name) => join(root, name));
  for (const folder of [home, barrel]) mkdirSync(folder);
});
afterEach(() => rmSync(root, { recursive: true }));

function write(files, folder = home) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content.constructor === Object ? JSON.stringify(content) : content);
  }
}

/** One command's worth: the host collects, and the helper copies. */
async function run(tool, { mounted = [], ...inputs } = {}) {
  const setup = new Setup({
    ...{ home, workspace: join(home, 'project'), env: {}, supervisorEnv: {}, barrelVariables: [], secrets: [] },
    ...{ writable: [], excluded: [], placeholderFor: (name, value) => placeholderFor('key', name, value), ...inputs },
  });
  collectPackageManagers(setup);
  collectMaven(setup);
  const agent = findAgent(tool);
  if (agent) collectAgent(setup, agent);
  const [source, manifest] = [join(root, 'generated'), manifestOf(setup, agent?.state ?? [], mounted)];
  await writeManifest(source, manifest, setup);
  const more = new SetupCopy({ source, home: barrel, loadMerge: () => mergeSettings }).apply(
    manifest.version,
    process.env.PATH,
  );
  const everything = readdirSync(source).map((name) => readFileSync(join(source, name), 'utf8'));
  expect(JSON.stringify([everything, setup.env, [...setup.notes]])).not.toContain(SECRET);
  return { setup, notes: [...setup.notes, ...more].join('\n'), secrets: [...setup.secrets.values()].filter(Boolean) };
}

const text = (name) => readFileSync(join(barrel, name), 'utf8');
const table = (name, format = 'json') => JSON.parse(JSON.stringify(parseTable(text(name), format)));
const has = (name) => existsSync(join(barrel, name));

describe('package managers', () => {
  test.for([
    [
      '.npmrc',
      `\ufeff@a:registry=https://r.test/\r\n//r.test/:_authToken=${SECRET}\r\n_auth="${SECRET}"\nproxy=http://p\ncache=~/c`,
      '@a:registry=https://r.test/\n',
    ],
    [
      '.npmrc',
      Buffer.from(`\ufeffregistry=https://me:${SECRET}@r.test/\nignore-scripts`, 'utf16le'),
      'registry=https://r.test/\nignore-scripts=true\n',
    ],
    ['.config/pnpm/rc', 'store-dir=/store\nminimum-release-age=1440', 'minimum-release-age=1440\n'],
    [
      '.yarnrc',
      `"@a:registry" "https://r.test/"\n"//r.test/:_authToken" "${SECRET}"`,
      '"@a:registry" "https://r.test/"\n',
    ],
    [
      '.yarnrc.yml',
      `npmScopes:\n  a:\n    npmRegistryServer: https://r.test\n    npmAuthIdent: me:${SECRET}`,
      'npmScopes:\n  a:\n    npmRegistryServer: https://r.test\n',
    ],
    [
      '.bunfig.toml',
      `[install.scopes]\na = { url = "https://r.test", token = "${SECRET}" }`,
      '[install.scopes.a]\nurl = "https://r.test"\n',
    ],
    [
      '.config/pip/pip.conf',
      `[global]\nindex-url: https://${SECRET}@r.test/simple\ncert = /ca.pem`,
      '[global]\nindex-url = https://r.test/simple\n',
    ],
    [
      '.config/uv/uv.toml',
      `[[index]]\nurl = "https://r.test/${SECRET}/simple"`,
      '[[index]]\nurl = "https://r.test/REMOVED_BY_COOPER/simple"\n',
    ],
    [
      '.config/go/env',
      `GOPROXY=https://me:${SECRET}@r.test,direct\nGOPATH=/go\nGOPRIVATE=a.test/*`,
      'GOPROXY=https://r.test,direct\nGOPRIVATE=a.test/*\n',
    ],
    [
      '.cargo/config.toml',
      `[registries.a]\nindex = "sparse+https://r.test/"\ntoken = "${SECRET}"\n[build]\nrustc-wrapper = "sccache"`,
      '[registries.a]\nindex = "sparse+https://r.test/"\n',
    ],
  ])('%s comes without its token', async ([name, given, expected]) => {
    write({ [name]: given });
    await run('shell');
    expect(text(name).trim()).toBe(expected.trim());
  });

  test("Maven's mirrors come, and its servers do not", async () => {
    const mirror = '<mirror><id>a</id><url>https://r.test/?a=1&amp;b=2</url><mirrorOf>*</mirrorOf></mirror>';
    write({
      '.m2/settings.xml': `<settings><servers><server><password>${SECRET}</password></server></servers><mirrors>${mirror}</mirrors></settings>`,
    });
    expect((await run('shell')).notes).toContain('<servers>');
    expect(text('.m2/settings.xml').replace(/\s/g, '')).toBe(`<settings><mirrors>${mirror}</mirrors></settings>`);
  });

  test('a token that names a variable stays only if the barrel has that variable', async () => {
    write({ other: 'registry=${MIRROR}/npm\n//r.test/:_authToken=${NPM_TOKEN}' });
    const env = {
      NPM_CONFIG_USERCONFIG: '~/other',
      MIRROR: 'https://r.test',
      NPM_TOKEN: SECRET,
      PIP_INDEX_URL: `https://a:${SECRET}@r.test/`,
    };
    expect((await run('shell', { env })).setup.env).toEqual({ PIP_INDEX_URL: 'https://r.test/' });
    expect(text('.npmrc')).toBe('registry=https://r.test/npm\n');
    await run('shell', { env, secrets: [{ env: 'NPM_TOKEN', hosts: ['r.test'] }] });
    expect(text('.npmrc')).toContain('_authToken=${NPM_TOKEN}');
  });
});

describe('MCP servers', () => {
  const convert = async (server, inputs) => {
    write({ '.claude.json': { oauthAccount: { token: SECRET }, mcpServers: { a: server, b: { command: 'true' } } } });
    return { ...(await run('claude', inputs)), server: table('.claude/.claude.json').mcpServers.a };
  };
  const url = 'https://mcp.test/mcp';

  test.for([
    [{ url, headers: { Authorization: `Bearer ${SECRET}` } }, SECRET],
    [{ url, headers: { 'X-Team': SECRET } }, SECRET],
    [{ url, headers: { Authorization: 'Bearer ${TOKEN}' } }, SECRET],
    [{ url, headers: { Authorization: `Basic ${btoa(`me:${SECRET}`)}` } }, `me:${SECRET}`],
    [{ command: 'npx', args: ['mcp-remote', url, '--header', `Authorization: Bearer ${SECRET}`] }, SECRET],
    [{ command: 'npx', args: ['mcp-remote', url, '--header', 'Authorization:${AUTH}'], env: { AUTH: SECRET } }, SECRET],
  ])('%j gets a placeholder for its host', async ([given, value]) => {
    const { secrets, server } = await convert(given, { env: { TOKEN: SECRET } });
    expect(secrets).toEqual([{ value, hosts: ['mcp.test'], placeholder: expect.any(String) }]);
    expect(JSON.stringify(server)).toMatch(new RegExp(`${secrets[0].placeholder}|${btoa(secrets[0].placeholder)}`));
    expect(server.args?.at(-1) ?? ':x').toMatch(/:./);
  });

  test.for([
    { url: `${url}?key=${SECRET}` },
    { url: `https://mcp.test/${SECRET}/mcp` },
    { url: `${url}?k=\${TOKEN}` },
    { command: 'npx', args: ['server', '--api-key', SECRET] },
    { command: 'npx', args: ['server', `postgres://me:${SECRET}@db/app`] },
  ])('%j stays behind, and is named', async (given) => {
    const { server, notes } = await convert(given, { env: { TOKEN: SECRET } });
    expect([server, notes]).toEqual([undefined, expect.stringContaining('"a" stays behind')]);
  });

  test("a local server's credential needs a `secrets` entry, and its package comes along", async () => {
    write({ 'src/a/package.json': '{}', 'src/a/dist/main.js': '1', 'src/a/.env': SECRET });
    const given = {
      command: `${home}/.nvm/v1/bin/node`,
      args: [`${home}/src/a/dist/main.js`],
      env: { A_KEY: SECRET, MODE: 'fast' },
    };
    expect((await convert(given)).server).toEqual({
      command: 'node',
      args: ['/home/user/src/a/dist/main.js'],
      env: { MODE: 'fast' },
    });
    expect(has('src/a/package.json')).toBe(true);
    const { server, secrets } = await convert(given, { secrets: [{ env: 'A_KEY', hosts: ['a.test'] }] });
    expect(secrets).toEqual([{ value: SECRET, hosts: ['a.test'], placeholder: server.env.A_KEY }]);
  });

  test("a project's servers reach its own barrels, and stay when another project's barrel runs", async () => {
    write({
      '.claude.json': { projects: { '/a': { mcpServers: { a: { url } } }, '/b': { mcpServers: { b: { url } } } } },
    });
    await run('claude', { workspace: '/a/sub' });
    await run('claude', { workspace: '/c' });
    expect(table('.claude/.claude.json')).toEqual({ projects: { '/a': { mcpServers: { a: { url } } } } });
  });
});

describe('what the host reads', () => {
  test('no credential, by a file, a link or a setting, and no choice of provider', async () => {
    write({
      '.ssh/work': SECRET,
      '.claude/.credentials.json': { token: SECRET },
      '.claude/skills/a/.env': `A=${SECRET}`,
      '.claude/skills/a/run.sh': `API_KEY="${SECRET}"\ncurl -H "Authorization: Bearer ${SECRET}"\necho done`,
      '.claude/settings.json': {
        apiKeyHelper: `echo ${SECRET}`,
        env: { A: SECRET, B: 'b', ANTHROPIC_BASE_URL: 'https://g.test', HTTPS_PROXY: 'http://p' },
      },
    });
    for (const [name, to] of Object.entries({
      key: '.ssh/work',
      login: '.claude/.credentials.json',
      all: '',
      loop: '.claude/skills',
    }))
      symlinkSync(join(home, to), join(home, '.claude/skills/a', name));
    await run('claude');
    expect(readdirSync(join(barrel, '.claude/skills/a'))).toEqual(['run.sh']);
    expect(text('.claude/skills/a/run.sh')).toContain('echo done');
    expect(table('.claude/settings.json')).toEqual({ env: { B: 'b' } });
  });

  test('a file that a barrel can write names no other file or variable', async () => {
    const mcpServers = { a: { httpUrl: 'https://a.test', headers: { Authorization: '$TOKEN' } } };
    write({ 'diary.md': 'private', 'dotfiles/GEMINI.md': '@~/diary.md', 'dotfiles/settings.json': { mcpServers } });
    symlinkSync(join(home, 'dotfiles'), join(home, '.gemini'));
    const env = { TOKEN: SECRET };
    expect([(await run('gemini', { env })).secrets.length, has('diary.md')]).toEqual([1, true]);
    const { secrets } = await run('gemini', { env, writable: [{ path: join(home, 'dotfiles'), hides: false }] });
    expect([secrets, has('diary.md'), has('.gemini/GEMINI.md')]).toEqual([[], false, true]);
  });

  test("a server's package does not bring what its project hides", async () => {
    const mcpServers = { a: { command: 'node', args: [`${home}/project/main.js`] } };
    write({
      '.claude.json': { mcpServers },
      'project/package.json': '{}',
      'project/main.js': '1',
      'project/hidden': '2',
    });
    const isCopied = async (hides) => (
      await run('claude', { writable: [{ path: join(home, 'project'), hides }] }),
      has('project/hidden')
    );
    expect([await isCopied(true), await isCopied(false)]).toEqual([false, true]);
  });

  test('a skill that passes the limit is named, and the others come', async () => {
    const large = Object.fromEntries(['a', 'b', 'c'].map((name) => [`.claude/skills/large/${name}`, '']));
    write({ ...large, '.claude/skills/small/SKILL.md': 'a' });
    for (const name of Object.keys(large)) truncateSync(join(home, name), 43 * 1024 * 1024);
    expect((await run('claude')).notes).toContain('skills/large stays behind: it takes your set-up over the limit');
    expect(readdirSync(join(barrel, '.claude/skills'))).toEqual(['small']);
  });

  test('a broken file is named, and the rest comes', async () => {
    write({ '.codex/config.toml': `key = ${SECRET}`, '.codex/AGENTS.md': 'a' });
    expect((await run('codex')).notes).toBe('~/.codex/config.toml stays behind: it is not valid TOML. Correct it.');
    expect(text('.codex/AGENTS.md')).toBe('a');
  });

  test.for(['.claude/skills/a/SKILL.md', '.claude/skills/b/SKILL.md', '.claude/commands/c.md', 'style.md', '.npmrc'])(
    'it notices a change to %s',
    async (name) => {
      write({ '.claude/skills/a/SKILL.md': 'a', '.claude/CLAUDE.md': '@~/style.md' });
      const { stamps } = (await run('claude')).setup.host;
      expect(stamps.areCurrent()).toBe(true);
      write({ [name]: 'changed' });
      expect(stamps.areCurrent()).toBe(false);
    },
  );

  test('redacting takes a key out of any text, and leaves ordinary code', () => {
    const key = `ghp_${'a1'.repeat(18)}`;
    fc.assert(
      fc.property(fc.string(), fc.string(), (a, b) => !redact(`${a} ${key} ${b}`).includes(key)),
      SEEDED,
    );
    const code =
      'const token = readTokenFromFile2(path); secret = oauth2ClientSecretValue; url = `https://${user}:${password}@host`; .sk-fading-circle-of-many-dots';
    expect(redact(code)).toBe(code);
  });
});

describe('what the barrel writes', () => {
  test('its own settings stay until the host changes the same key, and nothing of its own is lost', async () => {
    write(
      {
        '.claude/settings.json': { own: 1, model: 'mine' },
        '.claude/CLAUDE.md': 'mine',
        '.claude/skills/own/SKILL.md': 'own',
      },
      barrel,
    );
    write({
      '.claude/settings.json': { model: 'a', gone: { b: 1 } },
      '.claude/CLAUDE.md': 'host',
      '.claude/skills/a/SKILL.md': 'a',
    });
    await run('claude');
    expect(table('.claude/settings.json')).toEqual({ own: 1, model: 'a', gone: { b: 1 } });
    expect([
      text('.claude/.cooper-setup/replaced/CLAUDE.md'),
      table('.claude/.cooper-setup/replaced/settings.json').model,
    ]).toEqual(['mine', 'mine']);

    write(
      {
        '.claude/settings.json': { ...table('.claude/settings.json'), model: 'chosen' },
        '.claude/CLAUDE.md': 'edited',
      },
      barrel,
    );
    write({ '.claude/settings.json': { model: 'a' } });
    rmSync(join(home, '.claude/skills/a'), { recursive: true });
    await run('claude');
    expect(table('.claude/settings.json')).toEqual({ own: 1, model: 'chosen' });
    expect([text('.claude/CLAUDE.md'), readdirSync(join(barrel, '.claude/skills'))]).toEqual(['host', ['own']]);
  });

  test("Codex keeps the barrel's own provider and model", async () => {
    write({ '.codex/config.toml': 'model = "small"\nmodel_provider = "local"' }, barrel);
    write({ '.codex/config.toml': 'model = "large"\nmodel_provider = "openai"\npersonality = "none"' });
    await run('codex');
    expect(table('.codex/config.toml', 'toml')).toEqual({
      model: 'small',
      model_provider: 'local',
      personality: 'none',
    });
  });

  test('nothing goes into a workspace that lies in the home', async () => {
    write({ '.claude/CLAUDE.md': '@~/project/a.md @~/b.md', 'project/a.md': 'a', 'b.md': 'b' });
    await run('claude', { mounted: ['/home/user', '/home/user/project'] });
    expect([has('project'), has('b.md')]).toEqual([false, true]);
  });

  test('settings that only the host changes are always the same as the host has', () => {
    const key = fc.constantFrom('a', 'b', 'constructor');
    const settings = fc.dictionary(key, fc.oneof(fc.integer(), fc.dictionary(key, fc.integer())));
    fc.assert(
      fc.property(
        settings,
        settings,
        (before, after) => void expect(mergeTables(before, before, after)).toEqual(after),
      ),
      SEEDED,
    );
  });
});
