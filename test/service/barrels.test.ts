/** A barrel's life: start, reuse, failure, adoption and stop. */
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { accepts, freePort } from '../harness/ports.ts';
import { COMMIT } from '../harness/repositories.ts';
import { eventually, save, Service } from './harness/service.ts';
import { skipWithoutGnuTools } from './harness/session.ts';

const targets = (mounts) => mounts.map(({ target }) => target);

/** What the barrel's server says on this port of the host. */
const greetingAt = (port) =>
  net
    .connect(port, '127.0.0.1')
    .toArray()
    .then(String, ({ code }) => code);

describe('a barrel', () => {
  test('starts once for commands that come together, and is replaced when its settings change', async () => {
    const service = await Service.forTest().up();
    service.shell('git init -q');
    const [first, second] = await Promise.all([service.barrel(), service.barrel()]);
    expect(await service.succeed('cli', 'shell', '-c', 'echo kept > ~/notes; echo $COOPER_BARREL')).toBe(
      'barrel-project-shell\n',
    );
    expect(service.runtime.history).toHaveLength(1);
    expect(second).toBe(first);
    for (const [path, writable] of Object.entries({ '': true, '.git/config': false }))
      expect(first.spec.mounts).toContainEqual(
        expect.objectContaining({ target: join(service.workspace, path), writable }),
      );
    const hooks = first.spec.mounts.find(({ target }) => target === join(service.workspace, '.git/hooks'));
    expect(hooks.source).toMatch(/\/barrels\/\w+\/hooks\/\w+$/);

    service.configure({ barrel_pids: 100 });
    expect(await service.succeed('cli', 'shell', '-c', 'cat ~/notes')).toBe('kept\n');
    expect(service.runtime.barrels.map(({ spec }) => spec.limits.pids)).toEqual([100]);
  });

  test('that fails to start leaves nothing behind, and starts the next time', async () => {
    const service = await Service.forTest().up();
    const mend = service.runtime.fail('startBarrel', 'no space left on device');
    expect(await service.run('cli', 'shell', '-c', 'true')).toMatchObject({
      code: 125,
      stderr: expect.stringContaining('no space left on device'),
    });
    expect([await service.barrelNames(), service.runtime.barrels]).toEqual([[], []]);
    mend();
    expect(await service.run('cli', 'shell', '-c', 'exit 7')).toMatchObject({ code: 7 });
  });

  test('that ends by itself is reported with its last words, and started again', async () => {
    const service = await Service.forTest().up();
    const first = await service.barrel();
    await first.end({ lastWords: 'out of memory' });
    await service.alerted(/out of memory/);
    await eventually(async () => (await service.barrelNames()).length === 0, 'the barrel to be forgotten');
    expect(await service.barrel()).toMatchObject({ hasEnded: false });
  });

  test('is stopped by name, with time to save its state, and its neighbour goes on', async () => {
    const service = await Service.forTest().up();
    mkdirSync(join(service.root, 'other'));
    const [one, other] = [await service.barrel(), await service.barrel({ workspace: join(service.root, 'other') })];
    await service.ask('stop-barrel', { name: one.spec.name });
    expect(one).toMatchObject({ hasEnded: true, killed: false });
    expect([await service.barrelNames(), other.hasEnded]).toEqual([[other.spec.name], false]);
  });

  test('that cannot be stopped is still listed, and the failure is reported', async () => {
    const service = await Service.forTest().up();
    const { name } = (await service.barrel()).spec;
    const mend = service.runtime.fail('stopBarrel', 'the engine is busy');
    await expect(service.ask('stop-barrel', { name })).rejects.toThrow('the engine is busy');
    expect(await service.barrelNames()).toEqual([name]);
    mend();
    await service.ask('stop-barrel', { name });
    expect(service.runtime.barrels).toEqual([]);
  });

  test.for(['started', 'adopted'])('ends with `cooper down` after it was %s, and keeps its home', async (state) => {
    const service = await Service.forTest().up();
    await service.succeed('cli', 'shell', '-c', 'echo kept > ~/notes');
    const [barrel] = service.runtime.barrels;
    if (state === 'adopted') await service.crash().then(() => service.up());
    expect(barrel.hasEnded).toBe(false);
    expect(await service.succeed('down')).toContain('Cooper is stopped');
    expect(barrel.hasEnded).toBe(true);
    expect((await service.supervisor.done).code).toBe(0);
    expect(readFileSync(join(barrel.home, 'notes'), 'utf8')).toBe('kept\n');
  });
});

test('the stand-in for a barrel keeps commands inside the scratch folder', async () => {
  const service = await Service.forTest().up();
  expect(await service.succeed('cli', 'shell', '-c', 'echo /home/user ~ /tmp "$PWD"')).toMatch(
    new RegExp(`^(${service.root}/\\S+\\s){4}$`),
  );
  for (const script of ['echo /', 'echo "/etc"', 'echo /tmp/../etc'])
    expect(await service.run('cli', 'shell', '-c', script), script).toMatchObject({ code: 125, stdout: '' });
});

describe('C24: an adopted barrel', () => {
  async function withProject() {
    const service = Service.forTest();
    const port = await freePort();
    save(join(service.home, 'out/result'), 'from the host');
    save(join(service.workspace, '.env'), 'hidden');
    service.shell(`git init -q; echo .env > .gitignore; ${COMMIT}`);
    await service.trust({ mounts: ['~/out:rw'], hide: ['.env'], ports: [`8000:${port}`], env: { STAGE: 'one' } });
    return { service: await service.up(), port };
  }

  const CHANGES = {
    'is unchanged': () => {},
    'was edited': (service) => save(join(service.workspace, 'cooper.yaml'), 'env: {STAGE: two}'),
    'was replaced, and trusted': (service) => service.trust({ env: { STAGE: 'two' } }),
  };

  test.for(Object.keys(CHANGES))('is the same as when it started, if cooper.yaml %s', async (change) => {
    const { service, port } = await withProject();
    const barrel = await service.barrel();
    // Unlike `open`, this never replaces a barrel.
    const attach = () => service.ask('attach', { where: { workspace: service.workspace }, env: {} });
    const started = await attach();
    expect(started).toMatchObject({ shared: expect.arrayContaining(['out']), start: { env: { STAGE: 'one' } } });
    expect(await greetingAt(port)).toBe('port 8000');

    await service.crash();
    expect(await accepts(port)).toBe(false);
    await CHANGES[change](service);
    await service.up();
    expect(await attach()).toEqual(started);
    await eventually(async () => (await greetingAt(port)) === 'port 8000', 'the project’s port');

    barrel.liveMounts.length = 0;
    const hidden = save(join(service.workspace, '.env'), 'saved again');
    await eventually(() => targets(barrel.liveMounts).includes(hidden), '.env to be hidden again');
    expect(service.runtime.history).toEqual([barrel]);
    expect(barrel.hasEnded).toBe(false);
  });

  test('keeps the project’s port, which a second barrel of the project also asked for', async () => {
    const { service, port } = await withProject();
    const [first, second] = [await service.barrel({ task: 'fix' }), await service.barrel()];
    await service.crash();
    await service.up();
    await service.ask('stop-barrel', { name: second.spec.name });
    await eventually(async () => (await greetingAt(port)) === 'port 8000', 'the project’s port');
    await service.ask('stop-barrel', { name: first.spec.name });
    expect(await accepts(port)).toBe(false);
  });

  test('keeps a mounted folder out of `snapshot restore`', async (context) => {
    skipWithoutGnuTools(context);
    const { service } = await withProject();
    const { home } = await service.barrel();
    await service.succeed('snapshot', 'save');
    // Nothing is really mounted, so a file at the mount point stands for the host's.
    const [mounted, own] = [save(join(home, 'out/result'), ''), save(join(home, 'newer'), '')];
    await service.crash();
    await service.up();
    await service.succeed('snapshot', 'restore');
    expect([existsSync(mounted), existsSync(own)]).toEqual([true, false]);
    expect(service.runtime.history).toHaveLength(1);
  });

  test('is guarded again where files were replaced while no supervisor ran', async () => {
    const { service } = await withProject();
    const barrel = await service.barrel();
    expect(barrel.liveMounts).toEqual([]);
    await service.crash();
    const hidden = save(join(service.workspace, '.env'), 'saved again');
    service.shell('git config user.name Another');
    await service.up();
    for (const target of [hidden, join(service.workspace, '.git/config')])
      expect(barrel.liveMounts).toContainEqual(expect.objectContaining({ target, writable: false }));
  });

  test('is stopped, with an alert, if it cannot be guarded again', async () => {
    const { service } = await withProject();
    const barrel = await service.barrel();
    await service.crash();
    service.runtime.fail('addLiveMounts', 'mount is not permitted');
    await service.up();
    expect(barrel.hasEnded).toBe(true);
    expect(await service.barrelNames()).toEqual([]);
    expect(await service.alerted(/stopped/)).toContain('mount is not permitted');
  });
});
