/** What kind of engine this is, from its own description. */
import type { EngineAddress, RuntimeInfo } from '../runtime.ts';
import { isRemote } from './address.ts';

/** The fields that Cooper reads from the response to `GET /info`. */
export interface EngineInfo {
  ID?: string;
  ServerVersion: string;
  OSType: string;
  KernelVersion: string;
  Architecture: string;
  SecurityOptions?: string[];
  MemoryLimit: boolean;
  Name: string;
}

export interface ThisMachine {
  platform: NodeJS.Platform;
  name: string;
  user: RuntimeInfo['user'];
  acceptsStrayDatagrams(): boolean;
  hasIpv6Loopback(): boolean;
}

const NO_LIMITS = 'This engine cannot limit memory or processes. Turn on cgroup v2 delegation for it.';
const STRAY_DATAGRAMS =
  "A barrel's broadcasts can reach UDP services of this machine, one way. Stop that with `sudo sysctl -w net.ipv4.conf.all.rp_filter=2`.";

export function describeEngine(found: EngineInfo, address: EngineAddress, machine: ThisMachine): RuntimeInfo {
  const remote = isRemote(address);
  const rootless = found.SecurityOptions?.includes('name=rootless');
  const desktopOnLinux = machine.platform === 'linux' && !remote && found.KernelVersion.includes('linuxkit');
  const sharesKernel = !remote && found.Name === machine.name;
  // Other engines have their bridges in a network namespace or a machine of their own.
  const sharesNetwork = sharesKernel && !rootless;
  return {
    name: 'docker',
    version: found.ServerVersion,
    limits: found.MemoryLimit ? 'cgroups' : 'none',
    architecture: /arm64|aarch64/.test(found.Architecture) ? 'arm64' : 'x64',
    images: true,
    network: true,
    remote,
    // Rootless Docker and Docker Desktop on Linux map their root to the user, and every other id to one that cannot write the user's files.
    user: rootless || desktopOnLinux ? { uid: 0, gid: 0 } : machine.user,
    node: '/usr/local/bin/node',
    warnings: [
      ...(found.MemoryLimit ? [] : [NO_LIMITS]),
      ...(sharesNetwork && machine.acceptsStrayDatagrams() ? [STRAY_DATAGRAMS] : []),
    ],
    socket: 'socketPath' in address ? address.socketPath : undefined,
    // Docker 26 and later need no asking. On a kernel with no IPv6, a container that asks does not start.
    asksForIpv6Loopback: parseInt(found.ServerVersion) < 26 && sharesKernel && machine.hasIpv6Loopback(),
  };
}
