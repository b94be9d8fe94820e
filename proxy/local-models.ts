/** A model on the host's loopback. The barrel's helper listens on the same port, and sends the requests here. */
import type { Duplex } from 'node:stream';
import { isLoopback, type Endpoint } from '../src/policy/host-name.ts';
import { bytesOnly } from '../src/streams/bytes-only.ts';
import { readChannelHeader } from '../src/streams/lines.ts';
import { ignore } from '../src/streams/splice.ts';
import type { Barrel } from './barrel.ts';
import type { Link } from './link.ts';
import type { Target } from './target.ts';
import { Pool } from './upstream/pool.ts';

export const isLocalModel = ({ modelPorts }: Barrel, { scheme, host, port }: Target): boolean =>
  modelPorts?.includes(port) === true && scheme === 'http' && isLoopback(host);

export const INFERENCE_ONLY =
  'Only inference reaches a model on the host. The user can do anything else there, or forward its port.';

export class LocalModels {
  readonly #pools = new WeakMap<Barrel, Pool>();

  constructor(private readonly link: Link) {}

  poolOf(barrel: Barrel): Pool {
    const open = async ({ port }: Endpoint): Promise<Duplex> => {
      const channel = this.link.openLocalModel(barrel.name, port);
      if ((await readChannelHeader(channel)) === true) return bytesOnly(channel).on('error', ignore);
      channel.destroy();
      throw new Error(`nothing listens on port ${port} of the host. Start the model's server`);
    };
    if (!this.#pools.has(barrel))
      this.#pools.set(barrel, new Pool({ open, proxyFor: () => undefined, openProxy: (_proxy, to) => open(to) }));
    return this.#pools.get(barrel)!;
  }
}
