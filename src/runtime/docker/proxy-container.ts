import type { Duplex } from 'node:stream';
import { PROXY_NODE_FLAGS } from '../programs.ts';
import { createNamed, removeContainer, requireRunning, type Engine } from './engine.ts';
import { execStream } from './exec.ts';
import type { Network, Networks } from './networks.ts';
import { addressIn, HOST_NUMBER } from './subnets.ts';

/** The container that the proxy runs in. It is connected to every barrel's network. */
export class ProxyContainer {
  id = '';

  constructor(
    private readonly engine: Engine,
    private readonly networks: Networks,
    private readonly image: string,
  ) {}

  /** Always in a new container, so that no earlier proxy, hung or cut off, can still hold a port. */
  async start(log: (text: string) => void): Promise<Duplex> {
    const { engine, networks } = this;
    await requireRunning(engine);
    const old = await engine.docker.listContainers({ all: true, filters: engine.own('proxy') });
    for (const { Id } of old) await removeContainer(engine, Id);
    await networks.load();
    const external = await networks.external();
    const { container } = await createNamed(engine, ['cooper-proxy', `cooper-proxy-${engine.installation.id}`], {
      Image: this.image,
      Labels: engine.labels('proxy'),
      HostConfig: {
        NetworkMode: external.id,
        Init: true,
        CapDrop: ['ALL'],
        SecurityOpt: ['no-new-privileges'],
        ReadonlyRootfs: true,
        Ulimits: [{ Name: 'core', Soft: 0, Hard: 0 }],
        ...(engine.info.limits === 'cgroups' && { Memory: 2 * 1024 ** 3, PidsLimit: 256 }),
        Sysctls: {
          'net.ipv4.ip_forward': '0',
          'net.ipv4.ip_unprivileged_port_start': '0',
          'net.ipv4.conf.all.arp_ignore': '1',
        },
      },
    });
    await container.start();
    this.id = container.id;
    await Promise.all(
      [...networks.own.values()].filter((network) => network.internal).map((network) => this.join(network)),
    );
    // Its stderr goes to the host, and to `docker logs` too.
    const command = [
      'bash',
      '-c',
      'exec "$@" 2> >(tee /proc/1/fd/2 >&2)',
      'bash',
      'node',
      ...PROXY_NODE_FLAGS,
      '/opt/cooper/proxy.cjs',
    ];
    return execStream(engine.address, this.id, command, log);
  }

  async join({ id, subnet }: Network): Promise<void> {
    const EndpointConfig = { IPAMConfig: { IPv4Address: addressIn(subnet, HOST_NUMBER.proxy) } };
    await this.engine.docker.getNetwork(id).connect({ Container: this.id, EndpointConfig });
  }
}
