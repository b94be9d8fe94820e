import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { verifyArchive } from '../../src/snapshots/archive.ts';
import { restoreScript } from '../../src/snapshots/scripts.ts';
import { restoreSnapshot, saveSnapshot } from '../../src/snapshots/snapshots.ts';
import { configFolder } from './config-folder.ts';

/** A folder that stands for a barrel's home, with a made-up table of mounts. */
function barrel(files = { 'a.txt': 'a'.repeat(3000), 'dir/b.txt': 'b', '.profile': 'p' }) {
  const root = configFolder().home;
  const [home, table, file, bin] = ['my home', 'mountinfo', 'snapshots/one.tar', 'bin'].map((name) => join(root, name));
  onTestFinished(() => void execFileSync('chmod', ['-R', 'u+rwX', root]));
  const write = (more) => {
    for (const [name, content] of Object.entries(more)) {
      mkdirSync(dirname(join(home, name)), { recursive: true });
      writeFileSync(join(home, name), content);
    }
  };
  const mount = (...paths) => {
    const escape = (path) => path.replace(/[ \t\n\\]/g, (one) => `\\${one.charCodeAt(0).toString(8).padStart(3, '0')}`);
    const points = ['/', home, ...paths.map((path) => join(home, path))];
    writeFileSync(table, points.map((point) => `1 1 8:1 / ${escape(point)} rw - ext4 /dev/a rw\n`).join(''));
  };
  const start = (script, shared = []) =>
    spawn('bash', ['-c', script.replace('/proc/self/mountinfo', table), 'snapshot', ...shared], {
      cwd: home,
      env: { PATH: `${bin}:${process.env.PATH}` },
      detached: true,
    });
  const runner =
    (shared, before = '') =>
    async (script, { stdin, stdout }) => {
      const child = start(before + script, shared);
      child.stdin.on('error', () => {});
      stdin?.pipe(child.stdin);
      if (stdout) child.stdout.pipe(stdout, { end: false });
      const [stderr, [code]] = await Promise.all([text(child.stderr), once(child, 'close')]);
      if (code !== 0) throw new Error(stderr);
    };
  mkdirSync(bin);
  write(files);
  mount();
  const list = `find . -printf '%p %m %y %l ' -type f -exec cksum {} \\; -o -printf '\\n' | sort`;
  return {
    ...{ root, home, table, file, bin, write, mount, start, runner },
    read: (name) => readFileSync(join(home, name), 'utf8'),
    state: () => execFileSync('sh', ['-c', list], { cwd: home, encoding: 'utf8' }),
    save: (shared) => saveSnapshot(file, runner(shared)),
    restore: (shared, before) => restoreSnapshot(file, runner(shared, before)),
    /** As the first release saved it, with no checksum. */
    plainTar: (...options) => execFileSync('tar', ['-c', '-f', '-', ...options, '.'], { cwd: home }),
  };
}

// The scripts run in barrels, which are Linux, and need GNU's tar and bash 4.
if (process.platform === 'linux') {
  describe('restoring', () => {
    test('gives back files, modes and links, and removes what came later', async () => {
      const one = barrel({ '-x': '1', 'line\nbreak': '2', [`${'long/'.repeat(40)}f`]: '3', 'ro/f': '4', '*': '5' });
      symlinkSync('/nowhere', join(one.home, 'link'));
      if (process.getuid() !== 0) chmodSync(join(one.home, 'ro'), 0o500);
      const saved = one.state();
      await one.save();
      one.write({ '-x': 'changed', 'later/deep/f': '' });
      chmodSync(join(one.home, 'later'), 0o500);
      await one.restore();
      expect(one.state()).toBe(saved);
    });

    test.each([[[]], [['--format=pax']]])('takes a plain tar archive, made with %j', async (options) => {
      const one = barrel();
      const saved = one.state();
      mkdirSync(dirname(one.file));
      writeFileSync(one.file, one.plainTar(...options));
      one.write({ 'a.txt': 'changed' });
      await one.restore();
      expect(one.state()).toBe(saved);
    });

    const flipped = (bytes, at) => Buffer.from(bytes).fill(bytes[at] ^ 1, at, at + 1);
    test.each([
      ['an empty file', () => '', 'is empty'],
      ['text', () => 'hello\n'.repeat(500), 'is not a tar archive'],
      ['zeros', () => Buffer.alloc(10240), 'is not a tar archive'],
      ['a tar of something else', (_, one) => execFileSync('tar', ['-c', 'a.txt'], { cwd: one.home }), 'is not a tar'],
      ['a file cut in half', (bytes) => bytes.subarray(0, 2000), 'is cut short'],
      ['a damaged header', (bytes) => flipped(bytes, 520), 'is damaged at byte 512'],
      ['a header that became zeros', (bytes) => bytes.fill(0, 512, 1536), 'is damaged after byte 512'],
      ['damaged content', (bytes) => flipped(bytes, bytes.indexOf('aaaa')), 'does not match its checksum'],
    ])('%s is refused before the barrel is opened', async (_name, damage, cause) => {
      const one = barrel();
      await one.save();
      writeFileSync(one.file, damage(readFileSync(one.file), one));
      const runInHome = vi.fn();
      await expect(restoreSnapshot(one.file, runInHome)).rejects.toThrow(new RegExp(`${cause}.*nothing was changed`));
      expect(runInHome).not.toHaveBeenCalled();
    });

    test('an archive with no checksum is refused wherever it is cut, even after a file of zeros', async () => {
      const one = barrel({ 'a.bin': Buffer.alloc(2048), 'b.txt': 'b' });
      const whole = one.plainTar('--sort=name', '--blocking-factor=1');
      const file = await open(join(one.root, 'cut.tar'), 'w+');
      onTestFinished(() => file.close());
      await file.write(whole);
      expect(await verifyArchive(file)).toBe(whole.length);
      for (let length = whole.length - 256; length > 0; length -= 256) {
        await file.truncate(length);
        await expect(verifyArchive(file), `${length} bytes`).rejects.toThrow();
      }
    });

    test('with no room to unpack, nothing changes', async () => {
      const one = barrel({ big: 'x'.repeat(200_000) });
      await one.save();
      one.write({ big: 'small now', later: 'kept' });
      const before = one.state();
      await expect(one.restore([], 'ulimit -f 100;')).rejects.toThrow('Nothing was changed');
      expect(one.state()).toBe(before);
    });

    test.each([
      ['its input ends between two files', (child) => child.stdin.end()],
      ['it is hung up on', (child) => process.kill(-child.pid, 'SIGHUP')],
    ])('if %s, nothing changes', async (_name, interrupt) => {
      const one = barrel();
      const [archive, before] = [one.plainTar(), one.state()];
      const child = one.start(restoreScript(archive.length));
      child.stdin.write(archive.subarray(0, 512));
      const isUnpacking = () => readdirSync(one.home).some((name) => existsSync(join(one.home, name, 'rejected')));
      await vi.waitUntil(isUnpacking, 20_000);
      interrupt(child);
      child.stdin.end();
      expect((await once(child, 'close'))[0]).toBe(1);
      expect(one.state()).toBe(before);
    });

    test('a second one is refused while the first runs', async () => {
      const one = barrel();
      await one.save();
      const first = one.start(restoreScript(10240));
      await vi.waitUntil(() => readdirSync(one.home).some((name) => name.startsWith('.cooper-restore')), 20_000);
      await expect(one.restore()).rejects.toThrow('Another snapshot');
      first.stdin.end();
      await once(first, 'close');
      await one.restore();
    });

    test.each([1, 2, 3, 4])('if rename number %i of the swap fails, the others are undone', async (failing) => {
      const one = barrel({ 'a.txt': 'old', 'deep/other': 'old', 'deep/mounted/f': 'host' });
      one.mount('deep/mounted');
      await one.save();
      one.write({ 'a.txt': 'new', 'deep/other': 'new', later: 'new' });
      const before = one.state();
      const calls = join(one.root, 'calls');
      const mv = `echo >> ${calls}; [ $(wc -l < ${calls}) != ${failing} ] && PATH='${process.env.PATH}' exec mv "$@"`;
      writeFileSync(join(one.bin, 'mv'), `#!/bin/sh\n${mv}\n`, { mode: 0o755 });
      await expect(one.restore()).rejects.toThrow('Nothing was changed');
      expect(one.state()).toBe(before);
    });
  });

  describe('mounts', () => {
    const MOUNTS = ['out', 'my files', 'a/b/c/deep', 'back\\slash', 'tab\t1', 'new\nline', '[ab]*', '日本語'];
    const inEach = (content) => Object.fromEntries([...MOUNTS, 'named'].map((path) => [`${path}/f`, content]));

    test('are neither saved nor restored, whether the table or the caller names them', async () => {
      const one = barrel({ ...inEach('secret'), 'a/b/own': 'saved', outer: 'saved', 'file-mount': 'secret' });
      one.mount(...MOUNTS, 'file-mount');
      await one.save(['named']);
      expect(readFileSync(one.file, 'latin1')).toContain('saved');
      expect(readFileSync(one.file, 'latin1')).not.toContain('secret');
      one.write({ ...inEach('host'), 'file-mount': 'host' });
      const expected = one.state();
      one.write({ 'a/b/own': 'changed', 'a/later': '', outer: 'changed' });
      await one.restore(['named']);
      expect(one.state()).toBe(expected);
    });

    test('are not written to by a snapshot from before they were there', async () => {
      const one = barrel({ 'out/f': 'saved', 'out/g': 'saved' });
      await one.save();
      one.write({ 'out/f': 'host' });
      one.mount('out');
      await one.restore();
      expect(one.read('out/f')).toBe('host');
      one.mount();
      await one.restore();
      expect(one.read('out/f')).toBe('saved');
    });

    test("are not reached through a snapshot's link that stands where their parent is now", async () => {
      const one = barrel({ 'out/f': 'host' });
      one.mount('out');
      symlinkSync(join(one.home, 'out'), join(one.home, 'a'));
      await one.save();
      execFileSync('rm', [join(one.home, 'a')]);
      one.write({ 'a/mounted/f': 'host' });
      one.mount('out', 'a/mounted');
      const before = one.state();
      await expect(one.restore()).rejects.toThrow(/~\/a is no folder in the snapshot[^]*Nothing was changed/);
      expect(one.state()).toBe(before);
    });

    test('that cannot be listed stop both commands', async () => {
      const one = barrel();
      await one.save();
      writeFileSync(one.table, '');
      await expect(one.restore()).rejects.toThrow('could not be listed');
      await expect(saveSnapshot(`${one.file}.tar`, one.runner())).rejects.toThrow('could not be listed');
    });
  });
}

describe('saving', () => {
  test.each([
    ['fails', () => Promise.reject(new Error('tar broke')), 'tar broke'],
    ['sends too little', async (_script, { stdout }) => void stdout.write('./'), 'no snapshot was saved'],
  ])('leaves only the earlier snapshots if the barrel %s', async (_name, runInHome, cause) => {
    const folder = configFolder();
    const earlier = folder.write('earlier.tar', 'earlier');
    await expect(saveSnapshot(earlier, runInHome)).rejects.toThrow('already');
    await expect(saveSnapshot(join(folder.home, 'new.tar'), runInHome)).rejects.toThrow(cause);
    expect(readdirSync(folder.home)).toEqual(['earlier.tar']);
    expect(folder.read('earlier.tar')).toBe('earlier');
  });

  test('removes the draft of a save that was killed, and not of one that runs', async () => {
    const folder = configFolder();
    for (const pid of [process.ppid, 9_999_999]) folder.write(`a.tar.${pid}`, '');
    await expect(saveSnapshot(join(folder.home, 'b.tar'), async () => {})).rejects.toThrow('is empty');
    expect(readdirSync(folder.home)).toEqual([`a.tar.${process.ppid}`]);
  });
});
