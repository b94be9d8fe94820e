import { once } from 'node:events';
import { lstatSync, unlinkSync } from 'node:fs';
import net from 'node:net';
import { inSubnet } from '../src/policy/address.ts';
import { PROXY_PORTS, type ProxyPortName } from '../src/protocol/proxy-ports.ts';
import { LIMITS } from '../src/protocol/limits.ts';
import { ignore, splice } from '../src/streams/splice.ts';
import type { Barrel } from './barrel.ts';
import { serveDns } from './dns.ts';
import type { Intake } from './intake.ts';
import { rawRefusal } from './refusal.ts';
import type { ProxyState } from './state.ts';

interface Listener {
  close(): unknown;
}

/** Listens at each barrel's own address or sockets, so that a connection's door says whose it is. */
export class BarrelListeners {
  readonly #open = new Map<string, Listener[]>();
  #failed = new Set<string>();

  constructor(
    private readonly state: ProxyState,
    private readonly intake: Intake,
  ) {}

  async sync(): Promise<void> {
    const { barrels, proxyPort } = this.state;
    const keyOf = ({ name, proxyAddress }: Barrel): string => JSON.stringify([name, proxyAddress, proxyPort]);
    const wanted = new Map([...barrels.values()].map((barrel) => [keyOf(barrel), barrel]));
    for (const key of this.#open.keys()) if (!wanted.has(key)) this.#close(key);
    const failures = new Map<string, Error>();
    for (const [key, barrel] of wanted) {
      if (this.#open.has(key)) continue;
      const listeners: Listener[] = [];
      this.#open.set(key, listeners);
      await this.#listen(barrel, listeners).catch((error: Error) => {
        this.#close(key);
        failures.set(key, error);
      });
    }
    // A barrel that failed before is tried again, but must not fail the start of every later one.
    const fresh = [...failures].find(([key]) => !this.#failed.has(key));
    this.#failed = new Set(failures.keys());
    if (fresh) throw fresh[1];
  }

  #close(key: string): void {
    for (const listener of this.#open.get(key)!) listener.close();
    this.#open.delete(key);
  }

  async #listen(barrel: Barrel, listeners: Listener[]): Promise<void> {
    const { proxyAddress } = barrel;
    const doors = Object.entries(PROXY_PORTS) as [ProxyPortName, number][];
    const { proxyPort } = this.state;
    if ('address' in proxyAddress) {
      listeners.push(await serveDns(barrel, proxyAddress));
      if (proxyPort && !doors.some(([, port]) => port === proxyPort)) doors.push(['proxy', proxyPort]);
    }
    for (const [door, port] of doors) {
      const server = net.createServer({ allowHalfOpen: true, noDelay: true, pauseOnConnect: true }, (socket) => {
        socket.on('error', ignore);
        // Linux accepts packets for any of its addresses on any interface, so the sender is checked too.
        if ('subnet' in proxyAddress && !inSubnet(socket.remoteAddress ?? '', proxyAddress.subnet)) socket.destroy();
        else if (door === 'host') this.#channel(barrel, socket);
        else this.#admit(barrel, door, socket);
      });
      listeners.push(server);
      if ('address' in proxyAddress) server.listen({ host: proxyAddress.address, port, backlog: 2048 });
      else server.listen(vacated(`${proxyAddress.directory}/${door}`));
      await once(server, 'listening');
    }
  }

  #admit(barrel: Barrel, door: ProxyPortName, socket: net.Socket): void {
    if (barrel.sockets.size >= LIMITS.connectionsPerBarrel) {
      const detail = `This barrel already has ${LIMITS.connectionsPerBarrel} connections open.`;
      socket.end(rawRefusal('limit', detail), () => socket.destroy());
      return;
    }
    barrel.sockets.add(socket);
    socket.on('close', () => barrel.sockets.delete(socket));
    if (door === 'https') void this.intake.transparent(barrel, socket);
    else this.intake.plain(barrel, socket);
  }

  #channel(barrel: Barrel, socket: net.Socket): void {
    if (barrel.channels >= LIMITS.channelsPerBarrel) return void socket.destroy();
    barrel.channels++;
    socket.on('close', () => barrel.channels--);
    splice(socket, this.state.link.openChannel(barrel.name));
  }
}

/** A proxy that was killed leaves its sockets behind. The barrel sees this folder read-only. */
function vacated(path: string): string {
  if (lstatSync(path, { throwIfNoEntry: false })?.isSocket()) unlinkSync(path);
  return path;
}
