import { once } from 'node:events';
import net from 'node:net';
import type { Audit } from '../../audit/writer.ts';
import { codeOf, UserError } from '../../errors.ts';
import { ignore, splice } from '../../streams/splice.ts';
import type { Store } from '../../store/store.ts';
import type { HelperChannels } from '../link/helper-channels.ts';
import { isReserved } from './loopback.ts';

interface Exposed {
  barrel: string;
  port: number;
  servers: net.Server[];
  sockets: Set<net.Socket>;
  options: ExposeOptions;
}

interface ExposeOptions {
  by: string;
  /** It stays while its barrel runs, through an adoption too. */
  lasting?: boolean;
  onClosed?(): void;
}

const otherPort = (port: number): number => (port > 55_000 ? 8080 : port + 10_000);

/** Ports of barrels on the host's loopback, by the host's port. */
export class Exposures {
  readonly #all = new Map<number, Exposed>();

  constructor(
    private readonly store: Store,
    private readonly audit: Audit,
    private readonly helpers: Pick<HelperChannels, 'dial'>,
    private readonly saveLasting: (barrel: string, ports: { port: number; hostPort: number }[]) => void,
  ) {}

  has(barrel: string, port: number, hostPort: number): boolean {
    const exposed = this.#all.get(hostPort);
    return exposed?.barrel === barrel && exposed.port === port;
  }

  /** Returns the function that ends this exposure, and no later one on the same port. */
  async open(barrel: string, port: number, hostPort: number, options: ExposeOptions): Promise<() => void> {
    if (![port, hostPort].every((one) => Number.isInteger(one) && one >= 1 && one <= 65535))
      throw new UserError('A port is a number from 1 to 65535.');
    if (!this.store.getState().barrels.some(({ name }) => name === barrel))
      throw new UserError(`${barrel} is not running.`);
    if (isReserved(hostPort))
      throw new UserError(
        `Port ${hostPort} is kept for the page of \`cooper remote\`. Choose another, as in ${port}:${otherPort(hostPort)}.`,
      );
    const exposed: Exposed = { barrel, port, servers: [], sockets: new Set(), options };
    // Browsers try both addresses for `localhost`.
    for (const host of ['127.0.0.1', '::1']) {
      const server = net.createServer(
        { allowHalfOpen: true, noDelay: true },
        (socket) => void this.#serve(exposed, socket),
      );
      exposed.servers.push(server);
      await once(server.listen({ host, port: hostPort }), 'listening').catch((error: unknown) => {
        // The host may have no IPv6.
        if (host === '::1' && codeOf(error) !== 'EADDRINUSE') return;
        exposed.servers.forEach((one) => one.close());
        const cause = codeOf(error) === 'EACCES' ? 'needs root' : 'is in use';
        throw new UserError(
          `Port ${hostPort} ${cause} on the host. Choose another, as in ${port}:${otherPort(hostPort)}.`,
        );
      });
    }
    this.#all.set(hostPort, exposed);
    this.audit.event({ event: 'expose', barrel, url: `localhost:${hostPort}`, reason: `port ${port}`, by: options.by });
    this.#publish();
    this.#save(exposed);
    return () => void (this.#all.get(hostPort) === exposed && this.close(hostPort));
  }

  close(hostPort: number): void {
    const exposed = this.#all.get(hostPort);
    if (!exposed) return;
    this.#all.delete(hostPort);
    exposed.servers.forEach((server) => server.close());
    exposed.sockets.forEach((socket) => socket.destroy());
    exposed.options.onClosed?.();
    this.#publish();
    this.#save(exposed);
  }

  closeFor(barrel: string): void {
    for (const [hostPort, exposed] of this.#all) if (exposed.barrel === barrel) this.close(hostPort);
  }

  async #serve(exposed: Exposed, socket: net.Socket): Promise<void> {
    exposed.sockets.add(socket);
    socket.on('error', ignore).on('close', () => exposed.sockets.delete(socket) && this.#publish());
    this.#publish();
    const channel = await this.helpers.dial(exposed.barrel, exposed.port);
    if (channel) splice(socket, channel);
    else socket.destroy();
  }

  #save({ barrel, options }: Exposed): void {
    if (!options.lasting) return;
    const lasting = [...this.#all].filter(([, other]) => other.barrel === barrel && other.options.lasting);
    this.saveLasting(
      barrel,
      lasting.map(([hostPort, { port }]) => ({ port, hostPort })),
    );
  }

  #publish(): void {
    const exposures = [...this.#all].map(([hostPort, { barrel, port, sockets }]) => ({
      barrel,
      port,
      hostPort,
      connections: sockets.size,
    }));
    this.store.setState({ exposures });
  }
}
