/** C26: a guard that cannot hold kills the barrel, and says so only when that is true. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually, save, Service } from './harness/service.ts';

async function withHiddenFiles() {
  const service = Service.forTest();
  const hidden = save(join(service.workspace, '.env'), 'hidden');
  service.shell('git init -q');
  await service.trust({ hide: ['.env', '*.pem'] });
  await service.up();
  return { service, hidden, barrel: await service.barrel() };
}

function makeKeys({ workspace }, count) {
  for (let index = 0; index < count; index++) writeFileSync(join(workspace, `${index}.pem`), '');
}

test('control: a few new matches, and a hidden file that is saved again, are hidden, and the barrel goes on', async () => {
  const { service, hidden, barrel } = await withHiddenFiles();
  makeKeys(service, 6);
  save(hidden, 'saved again');
  const isCovered = (path) => barrel.liveMounts.some(({ target, writable }) => target === path && !writable);
  await eventually(() => [hidden, join(service.workspace, '5.pem')].every(isCovered), 'the files to be hidden');
  expect(await service.barrel()).toBe(barrel);
  expect([barrel.hasEnded, await service.alerts()]).toEqual([false, []]);
});

test('600 files to hide kill the barrel, with an alert', async () => {
  const { service, hidden, barrel } = await withHiddenFiles();
  makeKeys(service, 600);
  save(hidden, 'saved again');
  expect(await service.alerted(/stopped/)).toContain('over the limit');
  expect(barrel).toMatchObject({ hasEnded: true, killed: true });
});

test.for([
  ['a hidden file', 'echo saved > .env.new; mv .env.new .env', '.env'],
  ['git’s config', 'git config user.name Another', '.git/config'],
])(
  '%s that cannot be guarded again kills the barrel, and only then is it called stopped',
  async ([, replace, path]) => {
    const { service, barrel } = await withHiddenFiles();
    service.runtime.fail('addLiveMounts', 'mount is not permitted');
    const stop = service.runtime.hang('stopBarrel');
    service.shell(replace);
    await stop.reached();
    expect((await service.alerts()).join('\n')).not.toMatch(/stopped/);

    stop.release();
    const alert = await service.alerted(/stopped/);
    for (const text of [path, 'mount is not permitted']) expect(alert).toContain(text);
    expect(barrel).toMatchObject({ hasEnded: true, killed: true });
  },
);

test('a barrel that can be neither guarded nor stopped is not called stopped', async () => {
  const { service, hidden, barrel } = await withHiddenFiles();
  service.runtime.fail('addLiveMounts', 'mount is not permitted');
  service.runtime.fail('stopBarrel', 'the engine is busy');
  save(hidden, 'saved again');
  await service.alerted(/the engine is busy/);
  expect((await service.alerts()).join('\n')).not.toMatch(/was stopped/);
  expect(await service.barrelNames()).toEqual([barrel.spec.name]);
});

test('a file that cannot be hidden never reaches a later command', async () => {
  const { service, hidden, barrel } = await withHiddenFiles();
  service.runtime.fail('addLiveMounts', 'mount is not permitted');
  save(hidden, 'saved again');
  const next = await service.barrel().catch(() => undefined);
  expect(next).not.toBe(barrel);
  await barrel.ended;
});
