/**
 * A barrel's own addresses are in NO_PROXY, but no one spelling of them suits every client, and some know no subnets.
 * What such a client sends to the proxy is led back into its barrel, through the host and the helper.
 */
import type { Duplex } from 'node:stream';
import type { Endpoint } from '../src/policy/host-name.ts';
import type { ChannelHeader } from '../src/protocol/helper.ts';
import { bytesOnly } from '../src/streams/bytes-only.ts';
import { readChannelHeader, sendLine } from '../src/streams/lines.ts';
import { ignore } from '../src/streams/splice.ts';
import type { Barrel } from './barrel.ts';
import type { Link } from './link.ts';
import { AddressRefused } from './upstream/dial.ts';
import { Pool } from './upstream/pool.ts';

// 127.77 and 127.79 lead to the proxy, and would make a loop.
const OWN = /^(?:127\.(?!7[79]\.)\d+\.\d+\.\d+|0\.0\.0\.0|::1?|localhost)$/;

/** `host` is normalised. */
export const isBarrelItself = (host: string): boolean => OWN.test(host) || host.endsWith('.localhost');

export class Loopback {
  readonly #pools = new WeakMap<Barrel, Pool>();

  constructor(private readonly link: Link) {}

  /** Undefined if nothing in the barrel listens there. */
  async connect(barrel: Barrel, { host, port }: Endpoint): Promise<Duplex | undefined> {
    const channel = this.link.openChannel(barrel.name);
    const address = host.endsWith('localhost') ? undefined : host;
    sendLine(channel, { to: 'self', address, port } satisfies ChannelHeader);
    if ((await readChannelHeader(channel)) === true) return bytesOnly(channel).on('error', ignore);
    channel.destroy();
    return undefined;
  }

  /** Each barrel has its own, since the same address means another server in each. */
  poolOf(barrel: Barrel): Pool {
    const open = async (target: Endpoint): Promise<Duplex> => {
      const socket = await this.connect(barrel, target);
      if (!socket) throw new AddressRefused(`Nothing in this barrel listens on port ${target.port} of ${target.host}.`);
      return socket;
    };
    if (!this.#pools.has(barrel))
      this.#pools.set(
        barrel,
        new Pool({ open, proxyFor: () => undefined, openProxy: (_proxy, target) => open(target) }),
      );
    return this.#pools.get(barrel)!;
  }
}
