/** A barrel's container, as plain data. */
import type Docker from 'dockerode';
import { seccompProfile } from '../../../images/seccomp.ts';
import { HOME, GENERATED_DIR, hostNameOf, RUN } from '../../protocol/barrel-paths.ts';
import { HELPER_NODE_FLAGS } from '../programs.ts';
import type { BarrelSpec, Mount, RuntimeInfo } from '../runtime.ts';
import type { Network } from './networks.ts';
import { addressIn, HOST_NUMBER } from './subnets.ts';

export function endpointOn(
  network: Network,
  hostNumber: number,
): Pick<Docker.ContainerCreateOptions, 'NetworkingConfig'> {
  return {
    NetworkingConfig: {
      EndpointsConfig: { [network.id]: { IPAMConfig: { IPv4Address: addressIn(network.subnet, hostNumber) } } },
    },
  };
}

export const bindMounts = (mounts: Mount[]): Docker.MountSettings[] =>
  mounts.map(({ source, target, writable }) => ({ Type: 'bind', Source: source, Target: target, ReadOnly: !writable }));

/** For a barrel and its services. Docker's own resolver stays reachable, so it must forward only to the proxy. */
export function commonHostConfig(spec: BarrelSpec, network: Network, info: RuntimeInfo): Docker.HostConfig {
  const { memory, pids, cpus } = spec.limits;
  return {
    NetworkMode: network.id,
    Dns: [addressIn(network.subnet, HOST_NUMBER.proxy)],
    DnsSearch: ['.'],
    Init: true,
    Runtime: spec.ociRuntime,
    LogConfig: { Type: 'json-file', Config: { 'max-size': '1m' } },
    ...(info.limits === 'cgroups' && {
      Memory: memory,
      MemorySwap: memory,
      PidsLimit: pids,
      CpuQuota: cpus && Math.round(cpus * 100_000),
    }),
  };
}

export function barrelContainer(
  spec: BarrelSpec,
  network: Network,
  info: RuntimeInfo,
  mounts: Docker.MountSettings[],
  servicePorts: string[] = [],
  serviceAddresses: Record<string, string> = {},
): Docker.ContainerCreateOptions {
  const { uid, gid } = info.user;
  return {
    Image: spec.prepared.id,
    Hostname: hostNameOf(spec.key),
    User: `${uid}:${gid}`,
    WorkingDir: '/',
    Entrypoint: [info.node, ...HELPER_NODE_FLAGS, `${GENERATED_DIR}/helper.cjs`],
    Cmd: [],
    Healthcheck: { Test: ['NONE'] },
    // The helper makes no TLS connection, and starts sooner without certificates to read.
    Env: [
      `HOME=${HOME}`,
      `COOPER_ENTRANCE=${addressIn(network.subnet, HOST_NUMBER.proxy)}`,
      'NODE_EXTRA_CA_CERTS=',
      `COOPER_SERVICES=${JSON.stringify(serviceAddresses)}`,
      // A name alone removes the image's variable, and a saved system's image has its container's.
      servicePorts.length > 0 ? `COOPER_SERVICE_PORTS=${servicePorts.join(' ')}` : 'COOPER_SERVICE_PORTS',
      ...(spec.prepared.project?.unset ?? []),
    ],
    ...endpointOn(network, HOST_NUMBER.barrel),
    HostConfig: {
      ...commonHostConfig(spec, network, info),
      CapDrop: ['ALL'],
      // Under `userns-remap` or SELinux, a barrel could not use the user's files unless their owner or label changed.
      UsernsMode: 'host',
      SecurityOpt: [
        'no-new-privileges',
        'label=disable',
        `seccomp=${JSON.stringify(seccompProfile(spec.nestedSandbox))}`,
      ],
      Sysctls: {
        'net.ipv4.ip_unprivileged_port_start': '0',
        // It lets the redirect send web traffic from a loopback address straight to the proxy.
        'net.ipv4.conf.all.route_localnet': '1',
        ...(info.asksForIpv6Loopback && { 'net.ipv6.conf.lo.disable_ipv6': '0' }),
      },
      ShmSize: spec.limits.shm,
      Mounts: mounts,
      Tmpfs: { [RUN]: `uid=${uid},gid=${gid},mode=700,size=1m`, '/tmp/.X11-unix': 'mode=1777,size=1m' },
    },
  };
}
