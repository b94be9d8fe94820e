import { expect, test } from 'vitest';
import { describeEngine } from '../../src/runtime/docker/info.ts';
import { mountPointsIn } from '../../src/runtime/docker/live-mounts.ts';

const user = { uid: 501, gid: 20 };
const root = { uid: 0, gid: 0 };
const plain = {
  ServerVersion: '24.0.7',
  KernelVersion: '6.1.0-18-amd64',
  Architecture: 'x86_64',
  MemoryLimit: true,
  Name: 'laptop',
};
const desktop = { KernelVersion: '6.10.14-linuxkit', Name: 'docker-desktop' };

const infoOf = (found, platform = 'linux', address = { socketPath: '/run/docker.sock' }, hasIpv6 = true) =>
  describeEngine({ ...plain, ...found }, address, {
    platform,
    name: 'laptop',
    user,
    acceptsStrayDatagrams: () => true,
    hasIpv6Loopback: () => hasIpv6,
  });

test.each([
  ['a system engine', {}, 'linux', user],
  ['a rootless engine', { SecurityOptions: ['name=seccomp,profile=builtin', 'name=rootless'] }, 'linux', root],
  ['Docker Desktop on Linux', desktop, 'linux', root],
  ['Docker Desktop on macOS', desktop, 'darwin', user],
  ['Docker Desktop under WSL', { ...desktop, KernelVersion: '5.15.167.4-microsoft-standard-WSL2' }, 'linux', user],
])('on %s a barrel has the id that owns the user’s files', (_name, found, platform, expected) => {
  expect(infoOf(found, platform).user).toEqual(expected);
});

test('only an engine on this machine’s own network warns of broadcasts', () => {
  expect(infoOf({}).warnings).toEqual([expect.stringContaining('rp_filter')]);
  expect(infoOf(desktop).warnings).toEqual([]);
  expect(infoOf({ SecurityOptions: ['name=rootless'] }).warnings).toEqual([]);
  expect(infoOf({}, 'linux', { ssh: ['--', 'server'] }).warnings).toEqual([]);
});

test('::1 is asked for only of an old engine, on a kernel that is known to have it', () => {
  expect(infoOf({}).asksForIpv6Loopback).toBe(true);
  expect(infoOf({ SecurityOptions: ['name=rootless'] }).asksForIpv6Loopback).toBe(true);
  expect(infoOf({ ServerVersion: '26.1.5+dfsg1' }).asksForIpv6Loopback).toBe(false);
  expect(infoOf(desktop).asksForIpv6Loopback).toBe(false);
  expect(infoOf({}, 'linux', { ssh: ['--', 'server'] }).asksForIpv6Loopback).toBe(false);
  expect(infoOf({}, 'linux', undefined, false).asksForIpv6Loopback).toBe(false);
});

test('an engine with no cgroups says that it has no limits', () => {
  expect(infoOf({ ...desktop, MemoryLimit: false })).toMatchObject({
    limits: 'none',
    warnings: [expect.stringContaining('cannot limit')],
  });
});

test('mount points are read with their escapes undone', () => {
  const line = (path) => `36 35 98:0 /source ${path} ro,relatime master:1 - ext4 /dev/root rw\n`;
  const table = ['/', '/my\\040project/.git', '/日本語\\012\\134040'].map(line).join('');
  expect(mountPointsIn(table)).toEqual(['/', '/my project/.git', '/日本語\n\\040']);
});
