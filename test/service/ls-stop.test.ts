import { expect, test } from 'vitest';
import { request } from './harness/client.ts';
import { Service } from './harness/service.ts';

test('`ls` lists barrels and tasks, and `stop` stops those that are named, or none', async () => {
  const service = await Service.forTest().up();
  const { workspace } = service;
  service.shell('git init -q; git commit -q --allow-empty -m First');
  const list = async () => JSON.parse(await service.succeed('ls', '--json'));
  const plain = await service.barrel();
  await service.open({ task: 'fix' });
  await service.ask('agent-changes');
  expect(service.runtime.barrels.map(({ spec }) => spec.tool)).toContain('task review');

  const held = request(plain, 'https://held.example/').catch(() => 'cut');
  await service.held('https://held.example/');
  expect(await list()).toMatchObject([
    { name: 'barrel-project-fix-shell', tool: 'shell', workspace, task: 'fix', activity: 'idle' },
    { name: 'barrel-project-shell', tool: 'shell', workspace, task: null, activity: 'waiting' },
  ]);

  expect(await service.run('stop')).toMatchObject({ code: 2 });
  expect(await service.run('stop', 'fix', 'fxi')).toMatchObject({ code: 1, stdout: '' });
  expect(await service.succeed('stop', 'fix')).toBe('Stopped barrel-project-fix-shell.\n');
  expect(await service.succeed('ls')).toMatch(/^barrel-project-shell +shell +- +waiting .*\nfix +shell +fix +stopped/m);
  expect(await service.succeed('stop', '--all')).toBe('Stopped barrel-project-shell.\n');
  await held;

  await service.crash();
  expect(await service.run('stop', '--all')).toMatchObject({ code: 1, stderr: expect.stringContaining('down') });
  expect(await list()).toMatchObject([{ name: 'fix', tool: 'shell', workspace, task: 'fix', activity: 'idle' }]);
});
