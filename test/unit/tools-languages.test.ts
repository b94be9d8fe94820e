import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { choose } from '../../src/tools/choose.ts';
import { NoSuchVersion, Unreachable } from '../../src/languages/language.ts';
import { go } from '../../src/languages/go.ts';
import { node } from '../../src/languages/node.ts';
import { python } from '../../src/languages/python.ts';
import { pickRelease } from '../../src/languages/releases.ts';

const SUM = 'ab'.repeat(32);

/** Returns the page whose key ends the URL. */
const lookupOf = (pages) => ({
  async text(url) {
    const page = Object.entries(pages).find(([end]) => url.endsWith(end))?.[1];
    if (page === undefined) throw new Unreachable(`Cannot reach ${url}.`);
    return typeof page === 'string' ? page : JSON.stringify(page);
  },
  npmVersion: async (name, range) => (range === '<7' ? '6.0.3' : '7.7.7'),
});

test('a release is picked by whole numbers: exactly, or the newest of its line, or not at all', () => {
  const version = fc.array(fc.constantFrom(1, 2, 9, 10, 12), { minLength: 3, maxLength: 3 });
  const rank = ([a, b, c]) => a * 1e4 + b * 100 + c;
  const property = fc.property(fc.array(version, { minLength: 1 }), version, fc.nat(3), (listed, asked, parts) => {
    const prefix = asked.slice(0, parts);
    const [best] = listed.filter((one) => prefix.every((n, i) => one[i] === n)).sort((a, b) => rank(b) - rank(a));
    const pick = () =>
      pickRelease('X', ['99.0.0rc1', ...listed.map((one) => one.join('.'))], prefix.join('.') || undefined);
    if (best) expect(pick()).toBe(best.join('.'));
    else expect(pick).toThrow(NoSuchVersion);
  });
  fc.assert(property, { seed: 4, numRuns: 500 });
});

describe('Go', () => {
  const release = (version, sha256 = SUM) => ({
    version,
    files: ['src', 'darwin-arm64', 'linux-amd64', 'linux-arm64'].map((kind) => ({
      filename: `${version}.${kind}.tar.gz`,
      sha256,
    })),
  });
  const lookup = lookupOf({
    'include=all': [
      ...['go1.26rc1', 'go1.25.2', 'go1.24.10', 'go1.24.1', 'go1.20'].map((one) => release(one)),
      release('go1.4', ''),
    ],
    '/@v/list': 'v0.18.1\nv0.21.0-pre.1\nv0.9.5\nv0.21.0\nv0.20.0\n',
    'v0.21.0.mod': 'module gopls\n\ngo 1.25\n',
    'v0.20.0.mod': 'module gopls\n\ngo 1.24.2\n',
    'v0.18.1.mod': 'module gopls\n\n// go 1.99 some day\ngo 1.23.4\n',
  });

  test.each([
    [undefined, '1.25.2', 'go1.25.2', '0.21.0'],
    ['1.24', '1.24.10', 'go1.24.10', '0.20.0'],
    ['1.24.1', '1.24.1', 'go1.24.1', '0.18.1'],
    ['1.26rc1', '1.26rc1', 'go1.26rc1', '0.21.0'],
    ['1.20.0', '1.20.0', 'go1.20', '0.15.3'],
  ])('%s is %s, with a gopls that it can build', async (asked, version, name, gopls) => {
    const toolchain = await go.resolve(asked, 'arm64', lookup);
    const url = `https://go.dev/dl/${name}.linux-arm64.tar.gz`;
    expect(toolchain).toEqual({ version, url, sha256: SUM, extras: { gopls } });
    expect(go.instructions(toolchain).join('\n')).toContain(`= '${name}' ]`);
  });

  test('a version that is not listed, or has no checksum, is refused with its neighbours', async () => {
    await expect(go.resolve('1.24.5', 'x64', lookup)).rejects.toThrow(/Go 1.24.5.*1.24.1 or 1.24.10/);
    await expect(go.resolve('1.4', 'x64', lookup)).rejects.toThrow(NoSuchVersion);
  });

  test("gopls is looked up on the user's module proxy", async () => {
    vi.stubEnv('GOPROXY', 'https://modules.example.com/go/,direct');
    const text = vi.fn(lookup.text);
    await go.resolve(undefined, 'x64', { ...lookup, text }).finally(vi.unstubAllEnvs);
    expect(text).toHaveBeenCalledWith('https://modules.example.com/go/golang.org/x/tools/gopls/@v/list');
  });

  test("a hotel's login page counts as no network", async () => {
    await expect(go.resolve(undefined, 'x64', lookupOf({ all: '<html>' }))).rejects.toThrow(Unreachable);
  });

  test.each([{ sha256: `${SUM}'; id; '` }, { version: 'go1.19.1\nRUN id' }])(
    'an entry with %j reaches no Dockerfile',
    async ({ version = 'go1.19.1', sha256 }) => {
      const chooser = { architecture: 'x64', lookup: lookupOf({ all: [release(version, sha256)] }) };
      const entry = { mode: 'pin', pinned_version: version.slice(2) };
      await expect(choose({ subject: go, entry }, undefined, chooser)).rejects.toThrow(/malformed entry/);
    },
  );
});

describe('Node.js', () => {
  const files = ['linux-x64', 'linux-arm64'];
  const sums = (version) =>
    `${'0'.repeat(64)}  node-v${version}-linux-x64.tar.xz\n${SUM}  node-v${version}-linux-x64.tar.gz\n`;
  const lookup = lookupOf({
    'index.json': [
      { version: 'v25.1.0', files, lts: false },
      { version: 'v24.9.1', files: ['headers'], lts: 'Krypton' },
      { version: 'v24.9.0', files, lts: 'Krypton' },
    ],
    'v25.1.0/SHASUMS256.txt': sums('25.1.0'),
    'v24.9.0/SHASUMS256.txt': sums('24.9.0'),
  });

  test('latest is the newest LTS that has a build, and a pin can be any release', async () => {
    expect(await node.resolve(undefined, 'x64', lookup)).toEqual({
      version: '24.9.0',
      url: 'https://nodejs.org/dist/v24.9.0/node-v24.9.0-linux-x64.tar.gz',
      sha256: SUM,
      extras: { bun: '7.7.7', 'typescript-language-server': '7.7.7', typescript: '6.0.3' },
    });
    expect((await node.resolve('25', 'x64', lookup)).version).toBe('25.1.0');
  });

  test('an archive with no checksum is refused', async () => {
    await expect(node.resolve('25', 'arm64', lookup)).rejects.toThrow(/no checksum/);
  });
});

describe('Python', () => {
  const build = (version, variants, platform = 'x86_64-unknown-linux-gnu', sha256 = SUM) => {
    const artifact = (variant) => ({ platform, variant, url: `https://example.com/${version}/${variant}`, sha256 });
    return JSON.stringify({ version, artifacts: variants.map(artifact) });
  };
  const wheel = (version, python, yanked = false) => ({
    filename: `tool-${version}-py3-none-any.whl`,
    'requires-python': python,
    yanked,
  });
  const wheels = [
    wheel('1.8.5', '>=3.8, <4.0'),
    wheel('2.10.0', '>=3.10'),
    wheel('2.9.0', null),
    wheel('3.0.0b1', null),
  ];
  const lookup = lookupOf({
    '.ndjson': [
      build('3.14.2+5', ['freethreaded+install_only', 'pgo+lto+full']),
      ...['x86_64_v3-unknown-linux-gnu', 'x86_64-unknown-linux-musl', 'aarch64-unknown-linux-gnu'].map((platform) =>
        build('3.14.2+4', ['install_only'], platform),
      ),
      build('3.14.1+3', ['install_only', 'install_only_stripped']),
      ...['3.15.0a1', '3.14.1', '3.11.1', '3.11.9', '3.9.2'].map((one) => build(`${one}+2`, ['install_only'])),
      build('3.8.2+1', ['install_only'], undefined, null),
    ].join('\n'),
    '/poetry/': { files: wheels },
    '/pipenv/': {
      files: [wheel('2024.0.1', 'not a specifier'), wheel('2025.0.1', '>=3.10'), wheel('2026.1', null, 'broken')],
    },
    '/python-lsp-server/': { files: [wheel('1.13.0', '>=3.9')] },
  });

  test('latest is the newest plain, stable CPython for the machine', async () => {
    expect((await python.resolve(undefined, 'x64', lookup)).url).toContain('/3.14.1+3/install_only_stripped');
    expect((await python.resolve(undefined, 'arm64', lookup)).version).toBe('3.14.2');
    await expect(python.resolve('3.8.2', 'x64', lookup)).rejects.toThrow(NoSuchVersion);
  });

  test('its tools are the newest that run on it, and not yanked', async () => {
    const always = { 'python-lsp-server': '1.13.0', pyright: '7.7.7' };
    expect((await python.resolve('3.11', 'x64', lookup)).extras).toEqual({
      ...always,
      poetry: '2.10.0',
      pipenv: '2025.0.1',
    });
    expect((await python.resolve('3.9', 'x64', lookup)).extras).toEqual({ ...always, poetry: '2.9.0' });
  });

  test('with no download of a version, mirror takes its line and says so, and pin refuses', async () => {
    const chooser = { architecture: 'x64', lookup, hostVersion: async () => '3.11.2', warn: vi.fn() };
    const chosen = (entry) => choose({ subject: python, entry }, undefined, chooser);
    expect(await chosen({ mode: 'mirror' })).toMatchObject({ asked: '3.11.2', version: '3.11.9' });
    expect(chooser.warn).toHaveBeenCalledWith(expect.stringMatching(/Python 3.11.2.*Using 3.11.9/));
    await expect(chosen({ mode: 'pin', pinned_version: '3.11.2' })).rejects.toThrow(/3.11.1 or 3.11.9/);
  });
});
