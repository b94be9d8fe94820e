/** C27: a stop interrupts anything. Nothing that hangs here is ever released, so a stop that waits fails its test. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually, save, Service } from './harness/service.ts';

const NAME = 'barrel-project-shell';

/** Each makes the next `cooper cli` hang, and gives the function that waits until it does. */
const HANGS = {
  async on_create(service) {
    await service.trust({ hide: ['.env'], on_create: ['touch began; sleep 1000'] });
    return () => eventually(() => existsSync(join(service.workspace, 'began')), 'on_create to begin');
  },
  'a build': (service) => service.runtime.hang('prepare').reached,
  'a start': (service) => service.runtime.hang('startBarrel').reached,
};

async function hangingIn(step) {
  const service = await Service.forTest().up();
  save(join(service.workspace, '.env'), 'hidden');
  const reached = await HANGS[step](service);
  const command = service.start('cli', 'shell', '-c', 'touch ran');
  await reached();
  const expectInterrupted = async () => {
    expect(await command.done).toMatchObject({ code: 125, stderr: expect.stringMatching(/stop/i) });
    expect([service.runtime.barrels, existsSync(join(service.workspace, 'ran'))]).toEqual([[], false]);
  };
  return { service, expectInterrupted };
}

test.for(Object.keys(HANGS))('`cooper down` interrupts %s', async (step) => {
  const { service, expectInterrupted } = await hangingIn(step);
  await service.succeed('down');
  expect(await service.supervisor.done).toMatchObject({ code: 0 });
  await expectInterrupted();
});

test.for(['on_create', 'a start'])('stopping the barrel interrupts %s', async (step) => {
  const { service, expectInterrupted } = await hangingIn(step);
  await service.ask('stop-barrel', { name: NAME });
  await expectInterrupted();
  expect(await service.ask('status')).toMatchObject({ ready: true, barrels: [] });
});

test('`cooper reset` interrupts on_create', async () => {
  const { service, expectInterrupted } = await hangingIn('on_create');
  await service.succeed('reset');
  await expectInterrupted();
});

test('a broken guard interrupts on_create', async () => {
  const { service, expectInterrupted } = await hangingIn('on_create');
  service.runtime.fail('addLiveMounts', 'mount is not permitted');
  save(join(service.workspace, '.env'), 'saved again');
  await expectInterrupted();
  await service.alerted(/stopped/);
});

test('an on_create that was interrupted runs again, and one that finished does not', async () => {
  const service = await Service.forTest().up();
  await service.trust({ on_create: ['echo run >> runs; [ -e quick ] || sleep 1000'] });
  const command = service.start('cli', 'shell', '-c', 'true');
  await eventually(() => existsSync(join(service.workspace, 'runs')), 'on_create to begin');
  await service.ask('stop-barrel', { name: NAME });
  await command.done;
  service.shell('touch quick');
  await service.barrel();
  expect(await service.succeed('cli', 'shell', '-c', 'cat runs')).toBe('run\nrun\n');
});

test.for(['`cooper down`', 'Ctrl-C'])('%s interrupts the build with which `up` begins', async (how) => {
  const service = Service.forTest();
  const build = service.runtime.hang('prepare');
  const supervisor = service.start('up', '--headless');
  await build.reached();
  if (how === 'Ctrl-C') supervisor.kill('SIGINT');
  else await service.succeed('down');
  expect(await supervisor.done).toMatchObject({ code: 0, stdout: expect.not.stringMatching(/\bready\b/) });
});
