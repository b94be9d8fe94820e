/** Whether this machine can run bubblewrap, and what to do if it cannot. */
import { execFile } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { UserError } from '../../errors.ts';
import { onPath } from '../../files/on-path.ts';
import { NeedsInstall } from '../needs-install.ts';

const read = (file: string): string => (existsSync(file) ? readFileSync(file, 'utf8').trim() : '');

/** By distribution: how it installs, and the package of `script`, which gives commands their terminal. */
const INSTALLERS: [RegExp, string, string][] = [
  [/debian|ubuntu/, 'apt-get update && SUDO apt-get install -y', 'bsdutils'],
  [/fedora|rhel|centos/, 'dnf install -y', '/usr/bin/script'],
  [/arch/, 'pacman -S --needed --noconfirm', 'util-linux'],
  [/suse/, 'zypper --non-interactive install', 'util-linux'],
  [/alpine/, 'apk add', 'util-linux-misc'],
];

export function installCommand(osRelease: string, missing: string[], isRoot: boolean): string | undefined {
  const ids = [...osRelease.matchAll(/^ID(?:_LIKE)?=(.*)$/gm)].map((match) => match[1]).join(' ');
  const [, install, script] = INSTALLERS.find(([pattern]) => pattern.test(ids)) ?? [];
  const packages = missing.map((program) => ({ bwrap: 'bubblewrap', script })[program] ?? program);
  return install && `SUDO ${install} ${packages.join(' ')}`.replaceAll('SUDO ', isRoot ? '' : 'sudo ');
}

export function namespaceRemedy(setting: (name: string) => string, bwrap: string): string {
  if (setting('kernel/apparmor_restrict_unprivileged_userns') === '1') {
    const profile = `abi <abi/4.0>, profile bwrap ${bwrap} flags=(unconfined) { userns, }`;
    return `AppArmor restricts user namespaces here. Allow them for bubblewrap with: echo '${profile}' | sudo tee /etc/apparmor.d/bwrap && sudo apparmor_parser -r /etc/apparmor.d/bwrap`;
  }
  if (setting('kernel/unprivileged_userns_clone') === '0')
    return 'Allow user namespaces with: sudo sysctl -w kernel.unprivileged_userns_clone=1';
  if (setting('user/max_user_namespaces') === '0')
    return 'Allow user namespaces with: sudo sysctl -w user.max_user_namespaces=15000';
  return 'It needs user namespaces, which a container or a hardened kernel may not allow. Run Cooper on the machine itself, or use Docker.';
}

/**
 * The outer of two sandboxes. It owns the barrel's network, and so can let the helper listen on ports 53, 80 and 443.
 * The inner one, which follows these arguments, has no capabilities.
 */
export const outerSandbox = (bwrap: string): string[] => [
  ...[
    bwrap,
    '--unshare-user',
    '--unshare-net',
    '--uid',
    '0',
    '--gid',
    '0',
    '--cap-add',
    'ALL',
    '--dev-bind',
    '/',
    '/',
    '--',
  ],
  ...['/bin/sh', '-c', 'echo 0 > /proc/sys/net/ipv4/ip_unprivileged_port_start && exec "$@"', 'sh'],
];

export async function checkHost(): Promise<{ bwrap: string; version: string }> {
  if (process.platform !== 'linux')
    throw new UserError('The bubblewrap runtime needs Linux. Start Docker, and set "runtime" to "auto".');
  const missing = ['bwrap', 'script', 'bash'].filter((program) => !onPath(program));
  if (missing.length > 0) {
    const message = `Cooper's sandbox needs ${missing.join(' and ').replace('bwrap', 'bubblewrap')}, which is not installed.`;
    const command = installCommand(read('/etc/os-release'), missing, process.getuid!() === 0);
    throw command
      ? new NeedsInstall(message, command)
      : new UserError(`${message} Install it with your package manager.`);
  }
  const bwrap = onPath('bwrap')!;
  const run = promisify(execFile);
  const inner = [
    bwrap,
    '--unshare-user',
    '--unshare-pid',
    '--cap-drop',
    'ALL',
    '--ro-bind',
    '/',
    '/',
    '--proc',
    '/proc',
    bwrap,
    '--version',
  ];
  try {
    const { stdout } = await run(bwrap, [...outerSandbox(bwrap).slice(1), ...inner], { cwd: '/', timeout: 20_000 });
    return { bwrap, version: stdout.replace('bubblewrap', '').trim() };
  } catch (error) {
    const cause = ((error as { stderr?: string }).stderr || (error as Error).message).trim().split('\n')[0];
    throw new UserError(
      `Bubblewrap cannot make a sandbox (${cause}). ${namespaceRemedy((name) => read(`/proc/sys/${name}`), bwrap)}`,
    );
  }
}
