import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { removalQuestion, run as cleanUp } from '../../src/cli/cleanup.ts';
import { claimConfigFolder } from '../../src/config/owned.ts';
import { statOf } from '../../src/runtime/bubblewrap/processes.ts';
import { Sandboxes } from '../../src/runtime/bubblewrap/sandboxes.ts';
import { parseBarrelLabel } from '../../src/runtime/docker/barrel-label.ts';
import { isOwnTag } from '../../src/runtime/docker/images.ts';
import { DockerRuntime } from '../../src/runtime/docker/runtime.ts';
import { liveMountScripts } from '../../src/runtime/live-mount-script.ts';
import { removeAllBarrels, removeAllSoftware } from '../../src/runtime/removal.ts';
import { configFolder } from './config-folder.ts';

vi.mock('../../images/base.Dockerfile', () => ({ default: 'RUN true' }));
vi.mock('../../images/browser.Dockerfile', () => ({ default: '' }));
vi.mock('../../images/proxy.Dockerfile', () => ({ default: '' }));

const KEY = '0123456789ab';
const IDENTITY = { key: KEY, tool: 'shell', workspace: '/work' };
const SHELL = { tool: 'shell', languages: [], browser: false };
const options = (signal) => ({ extraCas: '', progress: () => {}, signal });

afterEach(() => void (vi.unstubAllEnvs(), vi.restoreAllMocks()));

/** A stand-in for an engine that holds nothing. A build, or a pull, waits until the test ends it. */
async function fakeEngine({ images = ['node:22-bookworm-slim'] } = {}) {
  const socket = join(configFolder().home, 's');
  const engine = { images, waiting: [], requests: [], id: socket };
  const server = http.createServer((request, response) => {
    const path = decodeURIComponent(request.resume().url.split('?')[0]);
    const send = (body, status = 200) => response.writeHead(status).end(JSON.stringify(body));
    const image = /^\/images\/(.+)\/json$/.exec(path)?.[1];
    engine.requests.push(path);
    if (path === '/info') send({ ID: engine.id, OSType: 'linux', KernelVersion: '6', Architecture: 'x86_64' });
    else if (image) send({ Id: image, Config: {} }, images.includes(image) ? 200 : 404);
    else if (path !== '/build' && path !== '/images/create') send([]);
    else engine.waiting.push(response.writeHead(200).write('{}\n') && response);
  });
  engine.start = () => once(server.listen(socket), 'listening');
  engine.stop = () => void server.close().closeAllConnections();
  onTestFinished(engine.stop);
  await engine.start();
  vi.stubEnv('DOCKER_HOST', `unix://${socket}`);
  return engine;
}

function usedFolder(config = {}) {
  const folder = configFolder(config);
  claimConfigFolder(folder);
  return folder;
}

describe('an engine that is offline', () => {
  test('is no failure if it was never used', async () => {
    (await fakeEngine()).stop();
    const folder = usedFolder({ runtime: 'bubblewrap' });
    for (const name of ['resolv.conf', 'hosts']) folder.write(`barrels/${KEY}/kit/${name}`, '');
    folder.write(`tmp/${KEY}/a`, '');
    expect(await removeAllBarrels(folder)).toBe(0);
    expect(await removeAllSoftware(folder, { data: true })).toBe(0);
  });

  test('fails `down` while it may hold barrels, and `cleanup` while it may hold anything', async () => {
    const [engine, folder] = [await fakeEngine(), usedFolder()];
    const runtime = await DockerRuntime.open(folder);
    await runtime.adoptBarrels();
    engine.stop();
    await expect(removeAllBarrels(folder)).rejects.toThrow(/may remain[^]*No Docker engine.*gone for good, delete/);
    await engine.start();
    await removeAllBarrels(folder);
    engine.stop();
    expect(await removeAllBarrels(folder)).toBe(0);

    const log = vi.spyOn(console, 'log').mockImplementation(() => {});
    await expect(cleanUp(folder, { yes: true })).rejects.toThrow(/volumes may remain[^]*was kept/);
    expect(log).not.toHaveBeenCalled();
    expect(existsSync(folder.configFile)).toBe(true);
    await engine.start();
    await cleanUp(folder, { yes: true });
    expect(log).toHaveBeenLastCalledWith(`Removed ${folder.home}.`);
  });

  test('is still visited after DOCKER_HOST has changed, until its record is deleted', async () => {
    const [first, folder] = [await fakeEngine(), usedFolder()];
    const runtime = await DockerRuntime.open(folder);
    await runtime.adoptBarrels();
    const second = await fakeEngine();
    await removeAllSoftware(folder, { data: true });
    for (const engine of [first, second]) expect(engine.requests).toContain('/volumes');
    first.id = 'another engine at that address';
    await expect(removeAllSoftware(folder, { data: true })).rejects.toThrow('Another Docker engine');
    first.stop();
    await expect(removeAllSoftware(folder, { data: true })).rejects.toThrow(runtime.recordFile);
    rmSync(runtime.recordFile);
    await removeAllSoftware(folder, { data: true });
  });

  test('counts as used if the first release ran a barrel on it', async () => {
    (await fakeEngine()).stop();
    const folder = usedFolder();
    folder.write(`barrels/${KEY}/kit/resolv.conf`, '');
    expect(await removeAllBarrels(folder)).toBe(0);
    await expect(removeAllSoftware(folder, { data: true })).rejects.toThrow('No Docker engine');
    folder.write(`tmp/${KEY}/a`, '');
    await expect(removeAllBarrels(folder)).rejects.toThrow('No Docker engine');
  });
});

test('`cleanup` names the tasks that would be lost', () => {
  const folder = usedFolder();
  expect(removalQuestion(folder)).not.toContain('tasks');
  for (const path of [`fix-login-${KEY}/task.json`, `docs-${KEY}/clone/a`, 'todo.md'])
    folder.write(`tasks/${path}`, '');
  expect(removalQuestion(folder)).toMatch(/not applied: docs, fix-login\.$/);
});

describe('an abort', () => {
  test('ends a pull, and closes its connection', async () => {
    const engine = await fakeEngine({ images: [] });
    const controller = new AbortController();
    const preparing = (await DockerRuntime.open(usedFolder())).prepare(SHELL, options(controller.signal));
    const closed = once(await vi.waitUntil(() => engine.waiting[0], 20_000), 'close');
    controller.abort(new Error('stop'));
    await expect(preparing).rejects.toBe(controller.signal.reason);
    await closed;
  });

  test('of a build, or of the wait for one, fails no other caller', async () => {
    const engine = await fakeEngine();
    const runtime = await DockerRuntime.open(usedFolder());
    const [building, waiting] = [new AbortController(), new AbortController()];
    const first = runtime.prepare(SHELL, options(building.signal));
    await vi.waitUntil(() => engine.waiting[0], 20_000);
    const [second, third] = [waiting.signal, undefined].map((signal) => runtime.prepare(SHELL, options(signal)));
    waiting.abort(new Error('second'));
    await expect(second).rejects.toThrow('second');
    building.abort(new Error('first'));
    await expect(first).rejects.toThrow('first');
    const build = await vi.waitUntil(() => engine.waiting[1], 20_000);
    engine.images.push(`cooper-base:${runtime.engine.installation.imageTag}`);
    build.end('{"stream":"Successfully built"}\n');
    expect((await third).built).toEqual(['cooper-base']);
    expect(engine.waiting).toHaveLength(2);
  });
});

test("only Cooper's own image names are removed", () => {
  const own = ['cooper-proxy', 'cooper-base', 'cooper-cli-claude', `cooper-project-${KEY}-from`];
  const others = ['cooper-shop:latest', 'me/cooper-base:latest', 'cooper-base:mine', 'cooper-base:not-latest'];
  for (const name of own) expect(isOwnTag(`${name}:latest`, 'latest'), name).toBe(true);
  for (const tag of others) expect(isOwnTag(tag, 'latest'), tag).toBe(false);
});

test("a barrel's label is read under today's names and the first release's, and not when damaged", () => {
  const stored = { ...IDENTITY, network: { id: 'n', subnet: '10.199.0.0/28' }, names: { db: '10.199.0.4' } };
  for (const name of ['specHash', 'shape'])
    expect(parseBarrelLabel(JSON.stringify({ ...stored, [name]: 'h' }))).toEqual({ ...stored, specHash: 'h' });
  for (const damage of [{ specHash: undefined }, { key: '../..' }, { network: {} }, { workspace: 7 }])
    expect(parseBarrelLabel(JSON.stringify({ ...stored, specHash: 'h', ...damage }))).toBeUndefined();
  for (const text of [undefined, '{', 'null']) expect(parseBarrelLabel(text)).toBeUndefined();
});

test('live mounts go in scripts that fit in an argument, and each stops at a mount that fails', () => {
  const targets = Array.from({ length: 2000 }, (_, index) => `/work/it's ${index}.pem`);
  const mounts = targets.map((target) => ({ source: '/mask', target, writable: false }));
  const run = (script, failing) =>
    spawnSync('sh', ['-c', `mount() { shift 8; echo "$1"; [ "$1" != "${failing}" ]; }\n${script}`], {
      encoding: 'utf8',
    });
  const scripts = liveMountScripts(1, mounts);
  expect(scripts.map((script) => run(script).stdout).join('')).toBe(`${targets.join('\n')}\n`);
  expect(run(scripts[0]).status).toBe(0);
  expect(run(scripts[0], targets[0])).toMatchObject({ status: 1, stdout: `${targets[0]}\n` });
});

// These read /proc.
if (process.platform === 'linux') {
  describe("bubblewrap's records", () => {
    const BOOT = readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();

    /** A process that looks like a sandbox or like any other program, and a record that names it. */
    async function recorded({ isSandbox, ...more }, barrel = { specHash: 'h' }) {
      const folder = usedFolder();
      const own = join(folder.runDir, 'b', KEY);
      const child = spawn('sh', ['-c', 'echo; read line', join(own, 'd')], { argv0: isSandbox ? 'bwrap' : 'editor' });
      onTestFinished(() => void child.kill('SIGKILL'));
      await once(child.stdout, 'data');
      const id = { pid: child.pid, started: statOf(child.pid).started };
      const record = { init: id, outer: id, barrel: { ...IDENTITY, name: 'barrel-work', ...barrel }, ...more };
      folder.write(`run/b/${KEY}/barrel.json`, record);
      return { own, sandboxes: new Sandboxes(folder), isAlive: () => statOf(child.pid) !== undefined };
    }

    test("the first release's is adopted, with today's names", async () => {
      const { own, sandboxes, isAlive } = await recorded({ isSandbox: true }, { shape: 'h', ticket: {}, entrance: {} });
      expect(await sandboxes.adopt()).toMatchObject([
        { specHash: 'h', helperAddress: { socket: join(own, 'cli') }, proxyAddress: { directory: join(own, 'd') } },
      ]);
      expect(isAlive()).toBe(true);
      await sandboxes.stop(KEY, true);
      expect([isAlive(), existsSync(own)]).toEqual([false, false]);
    });

    test.each([
      ['is from before a reboot', { bootId: 'earlier' }, true],
      ["is the first release's, and names another program", {}, true],
      ['is from this boot', { bootId: BOOT }, false],
      ['is damaged, though its sandbox runs', { isSandbox: true, init: null }, false],
    ])('when one %s, its process is killed only if it is a sandbox', async (_name, more, spared) => {
      const { own, sandboxes, isAlive } = await recorded(more);
      await sandboxes.stopAll();
      expect([isAlive(), existsSync(own)]).toEqual([spared, false]);
    });
  });
}
