/** The `Runtime` interface itself, with a stand-in for the helper that ignores SIGTERM. */
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest';
import { locateInstallation } from '../../src/config/installation.ts';
import { claimConfigFolder } from '../../src/config/owned.ts';
import { openRuntime } from '../../src/runtime/select.ts';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, RUNTIME, until } from '../harness/lab.ts';

vi.mock('../../images/base.Dockerfile', () => ({ default: '' }));
vi.mock('../../images/browser.Dockerfile', () => ({ default: '' }));
vi.mock('../../images/proxy.Dockerfile', async () => ({
  default: (await import('node:fs')).readFileSync('images/proxy.Dockerfile', 'utf8'),
}));
vi.mock('../../src/runtime/programs.ts', async (original) => {
  const { DIST } = await import('../harness/cooper.ts');
  return { ...(await original()), programFile: (name) => `${DIST}/${name}` };
});

const IMAGE = 'node:22-bookworm-slim';
const HELPER = `const { writeFileSync } = require('fs');
  process.on('SIGTERM', () => writeFileSync('/work/asked-to-stop', ''));
  setInterval(() => {}, 1000);
  writeFileSync('/work/started', '');`;
const options = (more) => ({ extraCas: '', progress: () => {}, announce: async () => {}, ...more });

describeLab(`the ${RUNTIME} runtime`, () => {
  let cooper, runtime, link;
  let count = 0;
  const running = () => (RUNTIME === 'docker' ? cooper.containers('service') : []).concat(cooper.barrelPids());

  function plan(more = {}) {
    const key = String(++count).padStart(12, '0');
    const [generated, work] = [cooper.folder(`generated-${key}`), cooper.folder(`work-${key}`)];
    for (const name of ['helper.cjs', 'ca-bundle.pem']) cooper.write(join(generated, name), HELPER);
    const spec = {
      ...{ key, name: `barrel-${key}`, tool: 'shell', workspace: work, specHash: 'h', generated, services: {} },
      prepared: { id: RUNTIME === 'docker' ? IMAGE : 'host' },
      mounts: [
        { source: generated, target: '/opt/cooper', writable: false },
        { source: work, target: '/work', writable: true },
      ],
      limits: { memory: 4 * 1024 ** 3, pids: 4096, shm: 1024 ** 2 },
      nestedSandbox: false,
      ...more,
    };
    return { spec, work, has: (name) => existsSync(join(work, name)) };
  }

  async function start() {
    const planned = plan();
    const barrel = await runtime.startBarrel(planned.spec, options({ signal: new AbortController().signal }));
    await until(() => planned.has('started'));
    return { ...planned, barrel };
  }

  beforeAll(async () => {
    cooper = new Cooper({}, { uid: process.getuid() });
    const installation = locateInstallation(cooper.configFolder);
    claimConfigFolder(installation);
    ({ runtime } = await openRuntime(installation, { runtime: RUNTIME }));
    await runtime.prepareProxy(options());
    await runtime.adoptBarrels();
    link = await runtime.startProxy(() => {});
  });
  afterEach(() => void vi.unstubAllEnvs());
  afterAll(async () => {
    link?.on('error', () => {}).destroy();
    await runtime?.removeAll();
    await runtime?.removeSoftware();
    await cooper?.close();
  });

  test('C27: a kill gives no notice, and may overlap a graceful stop or be repeated', async () => {
    const killed = await start();
    expect(running()).toHaveLength(1);
    await Promise.all([1, 2].map(() => runtime.stopBarrel(killed.barrel, { kill: true })));
    expect([running(), killed.has('asked-to-stop')]).toEqual([[], false]);

    const { barrel, has } = await start();
    const graceful = runtime.stopBarrel(barrel);
    await until(() => has('asked-to-stop'));
    await runtime.stopBarrel(barrel, { kill: true });
    expect([running(), await runtime.isRunning(barrel)]).toEqual([[], false]);
    await graceful;
    await runtime.stopBarrel(barrel);
  });

  test('C27: a start that is aborted while it waits for the proxy leaves nothing running', async () => {
    const controller = new AbortController();
    const announce = vi.fn(() => new Promise(() => {}));
    const starting = runtime.startBarrel(plan().spec, options({ announce, signal: controller.signal }));
    await until(() => announce.mock.calls.length > 0 && running().length > 0);
    controller.abort(new Error('stop'));
    await expect(starting).rejects.toBe(controller.signal.reason);
    expect(running()).toEqual([]);
  });

  test('C26: 600 mounts are added to a running barrel, and one that fails is reported', async () => {
    const { barrel, work } = await start();
    const names = Array.from({ length: 600 }, (_, index) => `${'long name '.repeat(12)}${index}.pem`);
    for (const name of names) cooper.write(join(work, name), '');
    const mountAt = (name) => ({ source: '/opt/cooper/ca-bundle.pem', target: `/work/${name}`, writable: false });
    await runtime.addLiveMounts(barrel, names.map(mountAt));
    const table = readFileSync(`/proc/${cooper.barrelPids()[0]}/mountinfo`, 'utf8');
    expect(table.match(/ \/work\/long\S+ ro,/g)).toHaveLength(600);
    await expect(runtime.addLiveMounts(barrel, ['missing', names[0]].map(mountAt))).rejects.toThrow('/work/missing');
    await runtime.stopBarrel(barrel, { kill: true });
    await expect(runtime.addLiveMounts(barrel, [mountAt(names[0])])).rejects.toThrow();
  });

  if (RUNTIME === 'docker') {
    test('C27: an abort ends the wait for a service, and removes it', async () => {
      const controller = new AbortController();
      // The proxy's image sleeps for ever.
      const services = { db: { image: `cooper-proxy:${cooper.id}`, env: {}, ready: 'sleep 1000' } };
      const starting = runtime.startBarrel(plan({ services }).spec, options({ signal: controller.signal }));
      await until(() => execFileSync('ps', ['-eo', 'args'], { encoding: 'utf8' }).includes('sleep 1000'));
      controller.abort(new Error('stop'));
      await expect(starting).rejects.toBe(controller.signal.reason);
      expect(running()).toEqual([]);
    });
  } else {
    test("C27: one caller's abort ends its install, and the next caller installs the agent", async () => {
      const bin = cooper.folder('bin');
      const pidFile = join(bin, 'pid');
      const hangOnce = `[ -e ${pidFile} ] || { sleep 1000 & echo $! > ${pidFile}; wait; }`;
      cooper.write(join(bin, 'npm'), `#!/bin/sh\n${hangOnce}\nmkdir bin; touch bin/claude\n`, 0o755);
      vi.stubEnv('PATH', `${bin}:${process.env.PATH}`);
      const agent = { name: 'claude', package: 'made-up', bin: 'claude' };
      const software = { tool: 'claude', agent: { agent, version: '1.0.0' } };
      const controller = new AbortController();
      const [first, second] = [controller.signal, undefined].map((signal) =>
        runtime.prepare(software, options({ signal })),
      );
      await until(() => existsSync(pidFile));
      controller.abort(new Error('stop'));
      await expect(first).rejects.toBe(controller.signal.reason);
      // Its turn comes only when the first npm's output has closed, so the `sleep` has been killed too.
      expect(existsSync(join((await second).id, 'bin/claude'))).toBe(true);
    });
  }
});
