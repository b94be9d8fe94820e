import type { Duplex } from 'node:stream';
import { lastPort, type ForwardEntry } from '../../config/entries.ts';
import { ignore, splice } from '../../streams/splice.ts';
import type { Store } from '../../store/store.ts';
import { connectLoopback } from './loopback.ts';

const PROBE_MS = 2000;

/** Carries a barrel's connections to the host services that `port_forward_rules` name, and to no others. */
export class Forwards {
  readonly #open = new Map<Duplex, { port: number; hostPort: number }>();
  #counting?: NodeJS.Timeout;

  constructor(private readonly store: Store) {}

  ruleFor(port: number): ForwardEntry | undefined {
    return this.store
      .getState()
      .config.port_forward_rules.find((entry) => port >= entry.container_port && port <= lastPort(entry));
  }

  async serve(channel: Duplex, port: number): Promise<void> {
    const hostPort = this.#hostPort(port);
    if (!hostPort) return void channel.destroy();
    this.#open.set(channel, { port, hostPort });
    channel.on('close', () => this.#open.delete(channel) && this.#count());
    this.#count();
    await connectLoopback(hostPort).then(
      (socket) => splice(channel, socket),
      () => cut(channel),
    );
  }

  /** Cuts the connections of rules that are gone. */
  sync(): void {
    for (const [channel, { port, hostPort }] of this.#open) if (this.#hostPort(port) !== hostPort) cut(channel);
    this.#count();
  }

  /** Only while someone looks, since each probe is a line in a database's log. */
  watch(): () => void {
    const probe = async (): Promise<void> => {
      const listens = (port: number): Promise<boolean> =>
        connectLoopback(port).then(
          (socket) => Boolean(socket.on('error', ignore).destroy()),
          () => false,
        );
      const rules = this.store.getState().config.port_forward_rules;
      const found = await Promise.all(
        rules.map(async (entry) => [entry.container_port, await listens(entry.host_port)] as const),
      );
      this.store.setState({ forwardListening: Object.fromEntries(found) });
    };
    void probe();
    const timer = setInterval(() => void probe(), PROBE_MS);
    const unsubscribe = this.store.subscribe((state, before) => state.config !== before.config && void probe());
    return () => (clearInterval(timer), unsubscribe());
  }

  #hostPort(port: number): number | undefined {
    const entry = this.ruleFor(port);
    return entry && entry.host_port + port - entry.container_port;
  }

  #count(): void {
    if (this.#counting) return;
    this.#counting = setTimeout(() => {
      this.#counting = undefined;
      const forwardConnections: Record<number, number> = {};
      for (const { port } of this.#open.values()) {
        const first = this.ruleFor(port)?.container_port ?? port;
        forwardConnections[first] = (forwardConnections[first] ?? 0) + 1;
      }
      this.store.setState({ forwardConnections });
    }, 100);
  }
}

/** With an error, so that the far end is closed too, and not just told that no more will come. */
export const cut = (channel: Duplex): void => void channel.destroy(new Error('cut'));
