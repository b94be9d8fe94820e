/** Connections from clients that know no proxy, to any port. src/runtime/redirect-script.ts brings them here. */
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { REDIRECT } from '../../src/protocol/redirect.ts';
import { readChannelHeader } from '../../src/streams/lines.ts';
import { NameTable } from './name-table.ts';
import { openChannel, relayThroughTunnel } from './proxy-connection.ts';

const START = { attempts: 20, pauseMs: 100 };

export class Redirect {
  readonly #table = new NameTable();
  readonly #server = net.createServer({ allowHalfOpen: true, noDelay: true }, (socket) => this.#accept(socket));
  #working?: Promise<boolean>;

  /** It listens from the start, since the host may set the redirect up unasked. */
  constructor() {
    this.#server.on('error', console.error).listen({ host: '0.0.0.0', port: REDIRECT.port, backlog: 2048 });
  }

  /** Undefined where there can be no redirect. The first call sets it up: most commands never look up a name. */
  async addressOf(name: string): Promise<string | undefined> {
    return (await (this.#working ??= this.#setUp())) ? this.#table.addressOf(name) : undefined;
  }

  /** Sets it up with no look-up. */
  async start(): Promise<void> {
    // A new barrel may be up before the proxy listens for it.
    for (let attempt = 0; attempt < START.attempts; attempt++) {
      await (this.#working ??= this.#setUp());
      if (this.#working !== undefined) return;
      await sleep(START.pauseMs);
    }
  }

  async #setUp(): Promise<boolean> {
    const channel = openChannel({ to: 'redirect' });
    const done = await readChannelHeader(channel);
    channel.destroy();
    // The supervisor is away, so the next look-up asks again.
    if (done === undefined) this.#working = undefined;
    return done === true && this.#server.listening;
  }

  #accept(socket: net.Socket): void {
    const { localAddress, remoteAddress = '', remotePort } = socket;
    const isCoopers = ['127.', `${REDIRECT.names}.`].some((prefix) => remoteAddress.startsWith(prefix));
    const host = isCoopers ? this.#table.nameAt(remoteAddress) : remoteAddress;
    // A service beside the barrel can reach this port too, but not at these addresses.
    if (host && localAddress?.startsWith(`${REDIRECT.arrivals}.`)) relayThroughTunnel(socket, `${host}:${remotePort}`);
    else socket.destroy();
  }
}
