import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import https from 'node:https';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { BASE_NODE, builtKeys } from '../../src/tools/built-keys.ts';
import { enableTool, listTools, misnamedTools } from '../../src/tools/catalog.ts';
import { detectHost, versionIn } from '../../src/tools/host-versions.ts';
import { Unreachable } from '../../src/languages/language.ts';
import { driftWarning, recordBuilt, softwareFor, versionReport } from '../../src/tools/software.ts';
import { buildOptions, openLookup } from '../../src/tools/upstream.ts';
import { authorityIn } from '../harness/authority.ts';
import { startRegistry } from '../lab/upstreams-npm.ts';
import { configFolder } from './config-folder.ts';

const CODEX = '@openai/codex';
const INFO = { images: true, architecture: 'x64' };

afterEach(vi.unstubAllEnvs);

/** A host of the test's own: its commands, and an npm configuration that names a registry on this machine. */
async function machine(config) {
  const folder = configFolder(config);
  const registry = await startRegistry();
  onTestFinished(registry.close);
  for (const name of Object.keys(process.env)) if (/^npm_config_|_proxy$/i.test(name)) vi.stubEnv(name, undefined);
  vi.stubEnv('HOME', folder.home);
  vi.stubEnv('PATH', `${folder.home}/bin:${process.env.PATH}`);
  folder.write('.npmrc', `registry=${registry.url}\n`);
  const install = (name, script) => folder.write(`bin/${name}`, `#!/bin/sh\n${script}\n`, 0o755);
  for (const name of ['codex', 'go']) install(name, 'exit 127');
  const warnings = [];
  const software = (refresh = false, info = INFO) =>
    softwareFor(folder, folder.config(), 'codex', info, { refresh, warn: (text) => warnings.push(text) });
  const version = async (refresh) => (await software(refresh)).agent.version;
  return { folder, registry, install, warnings, software, version };
}

const codex = (entry) => ({ ai_tools: [{ name: 'codex', ...entry }] });

describe('versions', () => {
  test("latest is asked of the user's registry once, then only on a refresh, and is kept with no network", async () => {
    const { registry, version, warnings } = await machine(codex({ mode: 'latest' }));
    await registry.publish(CODEX, '1.0.0');
    expect(await version()).toBe('1.0.0');
    await registry.publish(CODEX, '1.1.0');
    registry.requests.length = 0;
    expect(await version()).toBe('1.0.0');
    expect(registry.requests).toEqual([]);
    expect(await version(true)).toBe('1.1.0');
    expect(warnings).toEqual([]);
    await registry.close();
    expect(await version(true)).toBe('1.1.0');
    expect(warnings).toEqual([expect.stringMatching(/^Cannot reach .*ECONNREFUSED.* Keeping .*Codex.* 1\.1\.0\.$/)]);
  });

  test('a partial pin is its newest release, and no recorded version stands in for another pin', async () => {
    const { folder, registry, version } = await machine(codex({ pinned_version: '1.2' }));
    for (const one of ['1.2.10', '1.2.9', '1.3.0']) await registry.publish(CODEX, one);
    expect(await version()).toBe('1.2.10');
    folder.write('config.json', codex({ pinned_version: '1.4' }));
    await expect(version()).rejects.toThrow(/has no @openai\/codex@1.4. Pin another/);
    await registry.close();
    await expect(version()).rejects.toThrow(Unreachable);
    folder.write('config.json', codex({ pinned_version: '1.3.0' }));
    expect(await version()).toBe('1.3.0');
  });

  test('mirror follows the host on a refresh, and until then the drift is told', async () => {
    const { folder, install, software, version } = await machine(codex({ mode: 'mirror', host_version: '0.1.0' }));
    const drift = async () => driftWarning(await versionReport(folder, folder.config()));
    install('codex', 'echo codex-cli 0.5.0');
    await recordBuilt(folder, await software());
    expect(await drift()).toBeUndefined();
    install('codex', `touch ${folder.home}/asked; echo codex-cli 0.6.0`);
    expect(await version()).toBe('0.5.0');
    expect(existsSync(join(folder.home, 'asked'))).toBe(false);
    expect(await drift()).toBe('codex is built at 0.5.0 and should be 0.6.0. Run cooper update.');
    await recordBuilt(folder, await software(true));
    expect(await versionReport(folder, folder.config())).toEqual([
      { name: 'codex', mode: 'mirror', host: '0.6.0', desired: '0.6.0', built: '0.6.0' },
    ]);
  });

  test('mirror on a host that lacks the tool takes the host_version in the file, and says so', async () => {
    const { version, warnings } = await machine(codex({ mode: 'mirror', host_version: '0.1.0' }));
    expect(await version()).toBe('0.1.0');
    expect(warnings).toEqual([expect.stringMatching(/not found. Using 0.1.0/)]);
  });

  test('a runtime with no images gets no languages', async () => {
    const { software } = await machine({ ...codex({ pinned_version: '1.0.0' }), programming_tools: ['go'] });
    expect((await software(true, { ...INFO, images: false })).languages).toEqual([]);
  });

  test("the record is not rewritten for nothing, and one that is damaged or a newer Cooper's is left alone", async () => {
    const { folder, software, version } = await machine(codex({ pinned_version: '1.0.0' }));
    const inode = async () => (
      await recordBuilt(folder, await software()),
      statSync(`${folder.home}/versions.json`).ino
    );
    expect(await inode()).toBe(await inode());
    const unsafe = { format: 1, built: {}, chosen: { codex: { mode: 'pin', asked: '1.0.0', version: '1; id' } } };
    for (const damaged of ['{"form', '', 'null', '{"app": "1.0"}', JSON.stringify(unsafe)]) {
      folder.write('versions.json', damaged);
      await expect(version()).rejects.toThrow(/versions.json is damaged/);
      expect(folder.read('versions.json')).toBe(damaged);
    }
    rmSync(`${folder.home}/versions.json`);
    expect(await version()).toBe('1.0.0');
    folder.write('versions.json', '{"format": 2}');
    await expect(version()).rejects.toThrow(/newer Cooper/);
    expect(folder.read('versions.json')).toBe('{"format": 2}');
  });

  test("the original's keys say what was built, and are then left alone", () => {
    const config = configFolder({ programming_tools: ['go', 'node'] }).config();
    const built = { go: { version: '1.24.1', extras: { gopls: '0.18.1' } }, claude: { version: '2.0.0' } };
    const keys = builtKeys(config, built, true);
    expect(keys).toEqual({
      programming_tools: [{ ...config.programming_tools[0], container_version: '1.24.1' }, config.programming_tools[1]],
      implicit_tools: [{ name: 'gopls', kind: 'lsp', parent_tool: 'go', binary: 'gopls', container_version: '0.18.1' }],
      base_node_version: BASE_NODE,
    });
    expect(builtKeys({ ...config, ...keys }, built, true)).toEqual({});
    expect(readFileSync('src/runtime/docker/recipes.ts', 'utf8')).toContain(`'node:${BASE_NODE}-`);
  });
});

describe('the host', () => {
  test.each([
    ['go version go1.24.10 linux/amd64', '1.24.10'],
    ['go version go1.26rc1 darwin/arm64', '1.26rc1'],
    ['go version go1.25.5-X:nodwarf5 linux/amd64', '1.25.5'],
    ['v22.20.0\n', '22.20.0'],
    ['Python 3.14.0rc2', '3.14.0rc2'],
    ['Python 3.11.0+', '3.11.0'],
    ['2.1.87 (Claude Code)', '2.1.87'],
    ['codex-cli 0.118.0-alpha.2', '0.118.0-alpha.2'],
    ['GitHub Copilot CLI 1.0.12.\nRun copilot update', '1.0.12'],
    ['command not found', undefined],
  ])('%j is version %s', (output, version) => expect(versionIn(output)).toBe(version));

  test('commands run in the root folder, and one that fails or hangs is left out', async () => {
    const { install } = await machine();
    install('go', '[ "$(pwd)" = / ] && echo go version go1.2.3');
    install('codex', 'echo 1.0.0; exit 1');
    install('claude', 'echo 1.0.0; sleep 600');
    expect(await detectHost(['go', 'codex', 'claude'], 2000)).toEqual({ go: '1.2.3' });
  });
});

describe('the catalog', () => {
  const enabled = (folder) => listTools(folder, folder.config()).flatMap((tool) => (tool.enabled ? tool.name : []));

  test('with no agent listed Claude Code is on, and stays on when another is enabled', async () => {
    const folder = configFolder();
    expect(enabled(folder)).toEqual(['shell', 'claude']);
    await enableTool(folder, 'gemini');
    expect(enabled(folder)).toEqual(['shell', 'claude', 'gemini']);
    await expect(enableTool(folder, 'gemni')).rejects.toThrow(/Did you mean "gemini"/);
  });

  test.each([
    [{ enabled: false, mode: 'pin', pinned_version: '1.0.0' }, 'pin'],
    [{ enabled: false, mode: 'pin' }, 'latest'],
    [{ enabled: true, mode: 'off' }, 'latest'],
  ])('enabling %j gives the mode %s', async (entry, mode) => {
    const folder = configFolder(codex(entry));
    expect(enabled(folder)).toEqual(['shell']);
    expect((await enableTool(folder, 'codex')).ai_tools).toMatchObject([{ name: 'codex', enabled: true, mode }]);
  });

  test("a custom tool is a Dockerfile in a well-named folder, and none of the original's generated ones", () => {
    const folder = configFolder();
    for (const name of ['aider', 'claude', 'list', 'My Tool'])
      folder.write(`cli/${name}/Dockerfile`, 'FROM cooper-base');
    for (const name of ['cli/notes/README', 'cli/.DS_Store']) folder.write(name, '');
    expect(listTools(folder, folder.config()).filter(({ kind }) => kind === 'custom')).toMatchObject([
      { name: 'aider' },
    ]);
    expect(misnamedTools(folder)).toEqual(['My Tool', 'list']);
  });
});

describe('upstream_ca_file and upstream_proxy', () => {
  function company(config = {}) {
    const folder = configFolder({ upstream_ca_file: 'ca.crt', ...config });
    const authority = authorityIn(join(folder.home, 'authority'));
    const pem = readFileSync(authority.caFile, 'utf8');
    folder.write('ca.crt', pem);
    return { folder, authority, pem, read: () => buildOptions(folder, folder.config(), () => {}).extraCas };
  }

  test('certificates are read from PEM or DER, however saved, and a key beside them is left behind', () => {
    const { folder, authority, pem, read } = company();
    const key = readFileSync(join(dirname(authority.caFile), 'ca.key'), 'utf8');
    const windows = Buffer.from(`\ufeff${pem.replaceAll('\n', '\r\n')}`, 'utf16le');
    for (const content of [
      pem,
      new X509Certificate(pem).raw,
      windows,
      Buffer.from(`# Société\n${key}${pem}`, 'latin1'),
    ]) {
      folder.write('ca.crt', content);
      expect(read()).toBe(pem);
    }
    folder.write('ca.crt', pem + pem);
    expect(read()).toBe(pem + pem);
  });

  test('a file that is missing, empty or cut short is refused by name', () => {
    const { folder, pem, read } = company();
    folder.write('ca.crt', pem + pem.slice(0, 200));
    expect(read).toThrow(/ca.crt has a damaged certificate, number 2/);
    folder.write('ca.crt', '');
    expect(read).toThrow(/ca.crt holds no certificate/);
    rmSync(join(folder.home, 'ca.crt'));
    expect(read).toThrow(/^upstream_ca_file: .*ca.crt does not exist/);
  });

  test('a look-up goes through the proxy with its login, and trusts the CA only when it is named', async () => {
    for (const name of ['NO_PROXY', 'no_proxy']) vi.stubEnv(name, undefined);
    const { folder, authority } = company();
    const origin = https.createServer(authority.certificate('releases.test'), (_, response) => response.end('a list'));
    const seen = [];
    const proxy = createServer().on('connect', (request, socket) => {
      seen.push([request.url, atob(request.headers['proxy-authorization'].slice(6))]);
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      const onward = connect(origin.address().port, '127.0.0.1');
      socket
        .on('error', () => {})
        .pipe(onward.on('error', () => {}))
        .pipe(socket);
    });
    for (const server of [origin, proxy]) {
      await once(server.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => void server.close());
    }
    const config = { ...folder.config(), upstream_proxy: `http://me:p%40ss@127.0.0.1:${proxy.address().port}` };
    const get = (change) => openLookup(folder, { ...config, ...change }).text('https://releases.test/');
    expect(await get()).toBe('a list');
    expect(seen).toEqual([['releases.test:443', 'me:p@ss']]);
    await expect(get({ upstream_ca_file: undefined })).rejects.toThrow(
      /releases.test: .*certificate.*upstream_ca_file/,
    );
  });
});
