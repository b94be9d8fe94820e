import dgram from 'node:dgram';
import net from 'node:net';
import { LOCAL_PROXY } from '../../src/protocol/barrel-paths.ts';
import type { HelperSettings, Listener } from '../../src/protocol/helper.ts';
import { ignore, splice } from '../../src/streams/splice.ts';
import { hasNetwork, openChannel, connectToProxy, openTunnel } from './proxy-connection.ts';

/** The ports that the helper listens on in the barrel. */
export class Listeners {
  readonly #open = new Map<string, net.Server>();
  #names: Record<string, string> = {};

  constructor() {
    if (hasNetwork) return;
    const dns = dgram.createSocket('udp4', async (query, sender) => {
      const { answerDns } = await import('../../src/protocol/dns.ts');
      const response = answerDns(query, this.#names, LOCAL_PROXY);
      // A client repeats a query whose response was lost.
      if (response) dns.send(response, sender.port, sender.address, ignore);
    });
    dns.bind(53, LOCAL_PROXY);
  }

  /** Returns the ports that another program in the barrel already listens on. */
  async apply({ listeners, names }: HelperSettings): Promise<number[]> {
    this.#names = names;
    const wanted = new Map(listeners.map((listener) => [JSON.stringify(listener), listener]));
    for (const [key, server] of this.#open) {
      if (wanted.has(key)) continue;
      server.close();
      this.#open.delete(key);
    }
    const added = [...wanted].filter(([key]) => !this.#open.has(key));
    return (await Promise.all(added.map(([key, listener]) => this.#listen(key, listener)))).flat();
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
  socket.on('error', ignore);
  openTunnel(listener.tunnel).then(
    (tunnel) => splice(socket, tunnel),
    // The client speaks another protocol and could not read the refusal, which the proxy has logged.
    () => socket.destroy(),
  );
}
