/** Commands that delete: each removes only what is Cooper's or what the user saw, and reports what it could not. */
import { existsSync, readdirSync, readFileSync, rmSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { engineRecordFile, writeEngineRecord } from '../../src/runtime/docker/engine-records.ts';
import { listen } from '../harness/ports.ts';
import { COMMIT } from '../harness/repositories.ts';
import { save, Service } from './harness/service.ts';
import { skipWithoutGnuTools } from './harness/session.ts';

/** Every file below a folder, with its content. */
const contentOf = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true })
      .filter((name) => statSync(join(folder, name)).isFile())
      .map((name) => [name, readFileSync(join(folder, name), 'utf8')]),
  );

describe('C23: Cooper deletes only what it made', () => {
  const USERS_FILES = ['tmp/draft.txt', 'run/server.sh', 'tasks/todo.md', 'logs/app.log', 'cache/index', 'state/a'];

  test.for(['down', 'cleanup --yes'])('`%s` leaves a folder that is not Cooper’s as it is', async (command) => {
    const service = Service.forTest();
    for (const name of USERS_FILES) save(join(service.workspace, name), name);
    save(join(service.workspace, 'config.json'), '{"name": "my app"}');
    const before = contentOf(service.workspace);
    const { stdout } = await service.run('--config', '.', ...command.split(' '));
    expect(contentOf(service.workspace)).toEqual(before);
    expect(stdout).not.toContain(`Removed ${service.workspace}`);
  });

  test('control: both remove Cooper’s own files, but not one that the user put beside them', async () => {
    const service = await Service.forTest().up();
    const { home } = service.installation;
    await service.succeed('cli', 'shell', '-c', 'touch /tmp/temporary');
    await service.crash();
    expect(Object.keys(contentOf(join(home, 'tmp')))).toEqual([expect.stringContaining('temporary')]);
    await service.succeed('down');
    expect(existsSync(join(home, 'tmp'))).toBe(false);

    save(join(home, 'notes.md'), 'mine');
    await service.succeed('cleanup', '--yes');
    expect(contentOf(home)).toEqual({ 'notes.md': 'mine' });
  });
});

test('C25: a snapshot that is cut short is refused, and the home is as it was', async (context) => {
  skipWithoutGnuTools(context);
  const service = await Service.forTest().up();
  const { home } = await service.barrel();
  for (const name of ['a', 'b', 'folder/c']) save(join(home, name), name.padEnd(1500));
  const saved = contentOf(home);
  for (const name of ['whole', 'cut']) await service.succeed('snapshot', 'save', name);
  const snapshots = join(service.installation.home, 'snapshots');
  const cut = join(
    snapshots,
    readdirSync(snapshots, { recursive: true }).find((name) => name.endsWith('cut.tar')),
  );
  // One cut falls inside a file, and one between two, where tar itself sees nothing wrong.
  const cuts = [1000, 0].map((offset) => readFileSync(cut).indexOf('./folder/c') + offset);

  for (const name of ['a', 'newer']) save(join(home, name), 'since the snapshot');
  const current = contentOf(home);
  for (const length of [...cuts, 0]) {
    truncateSync(cut, length);
    expect(await service.run('snapshot', 'restore', 'cut'), `${length} bytes`).toMatchObject({ code: 1, stdout: '' });
    expect(contentOf(home), `${length} bytes`).toEqual(current);
  }
  await service.succeed('snapshot', 'restore', 'whole');
  expect(contentOf(home)).toEqual(saved);
});

describe('C28: losses are counted when they are asked about', () => {
  async function withTask() {
    const service = await Service.forTest().up();
    service.shell(`git init -q; echo one > a.txt; ${COMMIT}`);
    const work = (script) => service.succeed('cli', 'shell', '--task', 'fix', '-c', script);
    await work('true');
    return { service, work, task: { workspace: service.workspace, name: 'fix' } };
  }

  test('work that was done since the last look is counted, and stops `cooper rm` until it is applied', async () => {
    const { service, work, task } = await withTask();
    const losses = async () => (await service.ask('task-losses', { task })).summary;
    expect(await losses()).toBeUndefined();
    await work('echo two > a.txt; echo new > b.txt');
    expect(await losses()).toContain('2 changed files');
    expect(await service.run('rm', 'fix')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('2 changed files'),
    });

    await service.succeed('apply', 'fix');
    await service.succeed('rm', 'fix');
    expect(service.shell('cat a.txt b.txt')).toBe('two\nnew\n');
    expect(service.runtime.barrels).toEqual([]);
  });

  test('a removal that the user confirmed is refused if more work was done since the question', async () => {
    const { service, work, task } = await withTask();
    await work('echo two > a.txt');
    const token = async () => (await service.ask('task-losses', { task })).token;
    const seen = await token();
    await work('echo three > a.txt');
    await expect(service.ask('task-remove', { task, force: true, expect: seen })).rejects.toThrow();
    expect(await service.succeed('diff', 'fix')).toContain('+three');

    await service.ask('task-remove', { task, force: true, expect: await token() });
    expect(await service.run('diff', 'fix')).toMatchObject({ code: 1, stderr: expect.stringContaining('no task') });
  });

  test('a task whose data the engine fails to remove is not called removed', async () => {
    const { service } = await withTask();
    const mend = service.runtime.fail('removeData', 'the volume is in use');
    const refusal = { code: 1, stdout: '', stderr: expect.stringContaining('the volume is in use') };
    expect(await service.run('rm', 'fix', '--force')).toMatchObject(refusal);
    mend();
    expect(await service.succeed('rm', 'fix', '--force')).toContain('Removed');
  });

  test.for(['down', 'cleanup --yes'])(
    '`%s` reports a used engine that is offline, and keeps the folder',
    async (command) => {
      const service = await Service.forTest().up();
      await service.succeed('down');
      const offline = await listen((socket) => socket.destroy());
      onTestFinished(offline.stop);
      const file = engineRecordFile(service.installation, '0123456789ab');
      writeEngineRecord({ file, address: { host: '127.0.0.1', port: offline.port }, active: true });
      const { code, stdout, stderr } = await service.run(...command.split(' '));
      expect(stderr).toContain(`127.0.0.1:${offline.port}`);
      expect([code, stdout]).toEqual([1, expect.not.stringMatching(/Removed|are gone/)]);
      expect(existsSync(service.installation.configFile)).toBe(true);

      rmSync(file);
      await service.succeed(...command.split(' '));
    },
  );
});
