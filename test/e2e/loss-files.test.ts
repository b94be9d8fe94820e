import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { Cooper } from '../harness/cooper.ts';
import { describeLab, RUNTIME } from '../harness/lab.ts';

const USERS_FILES = ['tmp/draft', 'run/start.sh', 'tasks/todo.md', 'logs/app.log', 'cache/page', 'ca/root.pem'];

/** Every path with its mode and content. */
const stateOf = (folder) =>
  readdirSync(folder, { recursive: true }).map((name) => {
    const stats = statSync(join(folder, name));
    return [name, stats.mode, stats.isFile() && readFileSync(join(folder, name), 'utf8')];
  });

describeLab('files are not lost', () => {
  const open = [];
  const make = (...args) => open[open.push(new Cooper(...args)) - 1];
  afterEach(() => Promise.all(open.splice(0).map((one) => one.close())));

  test("C23: no command changes a folder whose tmp/, run/ and config.json are the user's", async () => {
    const cooper = make();
    for (const file of USERS_FILES) cooper.write(join(cooper.workspace, file), file);
    cooper.write(join(cooper.workspace, 'config.json'), '{"name": "shop"}');
    const before = stateOf(cooper.workspace);
    const run = (...args) => cooper.run(['--config', '.', ...args]);
    for (const args of [['config', 'set', 'runtime', RUNTIME], ['build'], ['build', '--regenerate-ca']])
      expect(await run(...args)).toMatchObject({ code: 1, stderr: expect.stringContaining('Cooper did not make') });
    expect(await run('down')).toMatchObject({ code: 0, stdout: 'Cooper was not running.\n' });
    expect(await run('cleanup', '--yes')).toMatchObject({ code: 0, stdout: expect.stringContaining('nothing in it') });
    expect(stateOf(cooper.workspace)).toEqual(before);
    expect(await run('up', '--headless')).toMatchObject({ code: 1, stderr: expect.stringContaining('did not make') });
    expect(stateOf(cooper.workspace)).toEqual(before);
  });

  test("C23: cleanup of a folder in use removes all of Cooper's files, and only those", async () => {
    const cooper = await make().up();
    await cooper.sh('touch /tmp/a ~/b ~/.npm/c');
    await cooper.run(['snapshot', 'save']);
    for (const file of USERS_FILES) cooper.write(join(cooper.configFolder, file), file);
    expect(await cooper.run(['cleanup', '--yes'])).toMatchObject({ code: 0, stderr: '' });
    const files = stateOf(cooper.configFolder).flatMap(([name, , content]) => (content === false ? [] : name));
    expect(files.sort()).toEqual(USERS_FILES.toSorted());
  });

  test('C24, C25: a restore that fails changes nothing, and none enters a mount', async () => {
    const cooper = make();
    const outside = cooper.write(join(cooper.home, 'deep/in side/out/file'), 'from the host');
    cooper.write(join(cooper.workspace, 'cooper.yaml'), "mounts: ['~/deep/in side/out:rw']\n");
    await cooper.run(['trust', '--yes']);
    await cooper.up();
    const state = async () => (await cooper.sh('cd; ls -A; cat big | wc -c; cat note deep/in*/{own,out/file}')).stdout;
    await cooper.sh('cd; head -c 3000000 /dev/urandom > big; echo saved | tee note "deep/in side/own"');
    const saved = await state();
    expect(saved).toContain('saved\nsaved\nfrom the host');
    expect((await cooper.run(['snapshot', 'save', 'one'])).code).toBe(0);
    await cooper.sh('cd; rm big; echo later | tee note later "deep/in side/own"');
    const later = await state();

    const folder = join(cooper.configFolder, 'snapshots');
    const file = join(folder, readdirSync(folder)[0], 'one.tar');
    const whole = readFileSync(file);
    expect(whole.includes('from the host')).toBe(false);
    writeFileSync(file, whole.subarray(0, 1_000_000));
    expect(await cooper.run(['snapshot', 'restore'])).toMatchObject({ code: 1, stderr: expect.stringMatching(/cut/) });
    expect(await state()).toBe(later);

    // A barrel that is adopted must be as safe as one that was started.
    writeFileSync(file, whole);
    cooper.panel.kill('SIGKILL');
    await cooper.panel.done;
    await cooper.up();
    expect(await cooper.run(['snapshot', 'restore'])).toMatchObject({ code: 0, stdout: 'Restored one.\n' });
    expect(await state()).toBe(saved);
    expect(readFileSync(outside, 'utf8')).toBe('from the host');
  });

  if (RUNTIME === 'bubblewrap') {
    // The engine of the other lab would not see this mount.
    test('C25: on a full disk a restore fails, and the home is as it was', async () => {
      const cooper = await make().up();
      const barrels = cooper.folder('home/.cooper-test/barrels');
      execFileSync('mount', ['-t', 'tmpfs', '-o', `size=40m,uid=${cooper.uid}`, 'tmpfs', barrels]);
      try {
        await cooper.sh('cd; head -c 25000000 /dev/zero > big; echo saved > note');
        await cooper.run(['snapshot', 'save']);
        await cooper.sh('cd; echo later > note');
        const before = (await cooper.sh('cd; ls -A; cat note')).stdout;
        const { code, stderr } = await cooper.run(['snapshot', 'restore']);
        expect([code, stderr]).toEqual([1, expect.stringContaining('Nothing was changed')]);
        expect((await cooper.sh('cd; ls -A; cat note; rm big')).stdout).toBe(before);
        expect((await cooper.run(['snapshot', 'restore'])).code).toBe(0);
      } finally {
        await cooper.run(['down']);
        execFileSync('umount', ['-l', barrels]);
      }
    });

    test('C28: a stopped engine that was never used does not fail `down` or `cleanup`', async () => {
      const cooper = make({ runtime: 'auto' });
      cooper.env.DOCKER_HOST = `unix://${cooper.root}/stopped.sock`;
      await (await cooper.up()).sh('true');
      cooper.panel.kill('SIGKILL');
      expect(await cooper.run(['down'])).toMatchObject({ code: 0, stderr: '' });
      expect(cooper.remains()).toEqual([]);
      expect(await cooper.run(['cleanup', '--yes'])).toMatchObject({ code: 0, stderr: '' });
      expect(existsSync(cooper.configFolder)).toBe(false);
    });
  } else {
    test('C28: with the engine offline, `down` and `cleanup` fail, and the config folder stays', async () => {
      const cooper = make();
      // Removing this link takes the engine away from this installation alone.
      const link = join(cooper.root, 'engine.sock');
      const connect = () => symlinkSync(process.env.DOCKER_HOST.replace('unix://', ''), link);
      cooper.env.DOCKER_HOST = `unix://${link}`;
      connect();
      await (await cooper.up()).sh('true');
      cooper.panel.kill('SIGKILL');
      await cooper.panel.done;
      rmSync(link);
      try {
        for (const args of [['down'], ['cleanup', '--yes']])
          expect(await cooper.run(args)).toMatchObject({
            code: 1,
            stdout: '',
            stderr: expect.stringMatching(/remain/),
          });
        expect(cooper.remains()).not.toEqual([]);
      } finally {
        connect();
      }
      expect(await cooper.run(['cleanup', '--yes'])).toMatchObject({ code: 0, stderr: '' });
      expect([cooper.remains(), existsSync(cooper.configFolder)]).toEqual([[], false]);
    });
  }
});
