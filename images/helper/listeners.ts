import net from 'node:net';
import type { HelperSettings, Listener } from '../../src/protocol/helper.ts';
import { splice } from '../../src/streams/splice.ts';
import { openChannel, connectToProxy, relayThroughTunnel, WEB_ADDRESS } from './proxy-connection.ts';
import { Redirect } from './redirect.ts';
import { startResolver } from './resolver.ts';

const SERVICES = new Map(Object.entries(JSON.parse(process.env.COOPER_SERVICES ?? '{}') as Record<string, string>));

/** The ports that the helper listens on in the barrel. */
export class Listeners {
  readonly #open = new Map<string, net.Server>();
  readonly #redirect = new Redirect();
  #names = new Map<string, string>();

  constructor() {
    startResolver(
      async (name) =>
        SERVICES.get(name) ?? (await this.#redirect.addressOf(name)) ?? this.#names.get(name) ?? WEB_ADDRESS,
    );
  }

  /** Returns the ports that another program in the barrel already listens on. */
  async apply({ listeners, names, addresses = [] }: HelperSettings): Promise<number[]> {
    this.#names = new Map(Object.entries(names));
    const wanted = new Map(listeners.map((listener) => [JSON.stringify(listener), listener]));
    for (const [key, server] of this.#open) {
      if (wanted.has(key)) continue;
      server.close();
      this.#open.delete(key);
    }
    const added = [...wanted].filter(([key]) => !this.#open.has(key));
    const taken = await Promise.all(added.map(([key, listener]) => this.#listen(key, listener)));
    if (addresses.length > 0) await this.#redirect.start();
    return taken.flat();
  }

  #listen(key: string, listener: Listener): Promise<number[]> {
    const server = net.createServer({ allowHalfOpen: true, noDelay: true }, (socket) => relay(socket, listener));
    this.#open.set(key, server);
    return new Promise((resolve) => {
      server.listen({ host: listener.address, port: listener.port, backlog: 2048 }, () => resolve([]));
      server.on('error', (error: NodeJS.ErrnoException) => {
        if (!server.listening) this.#open.delete(key);
        // A barrel without IPv6 does not have ::1.
        if (error.code !== 'EADDRINUSE' && listener.address !== '::1') console.error(error);
        resolve(error.code === 'EADDRINUSE' ? [listener.port] : []);
      });
    });
  }
}

function relay(socket: net.Socket, listener: Listener): void {
  if ('opening' in listener) return splice(socket, openChannel(listener.opening));
  if ('door' in listener) return splice(socket, connectToProxy(listener.door));
  relayThroughTunnel(socket, listener.tunnel);
}
