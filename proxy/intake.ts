import type net from 'node:net';
import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { bracketed, normalizeHost, parseAuthority, type Endpoint } from '../src/protocol/host-name.ts';
import { peek } from '../src/protocol/lines.ts';
import type { Barrel, Connection } from './barrel.ts';
import { readGreeting, type Greeting } from './client-hello.ts';
import { rawRefusal } from './refusal.ts';
import type { ProxyState } from './state.ts';
import { ESTABLISHED, serveTunnel } from './tunnel.ts';

export type Server = (connection: Connection, socket: Duplex) => void;

const HANDSHAKE_MS = 30_000;

const greetingOf = (socket: Duplex): Promise<Greeting | undefined> =>
  peek<Greeting>(socket, (bytes) => {
    const greeting = readGreeting(bytes);
    return greeting && [greeting, 0];
  });

/** Turns a barrel's connection into decrypted HTTP, or into a tunnel where a rule says so. */
export class Intake {
  constructor(
    private readonly state: ProxyState,
    private readonly servers: { http1: Server; http2: Server },
  ) {}

  plain(barrel: Barrel, socket: Duplex): void {
    this.servers.http1({ barrel, secure: false }, socket);
  }

  /** A program that ignores HTTPS_PROXY: the name comes from its SNI. */
  async transparent(barrel: Barrel, socket: net.Socket): Promise<void> {
    const greeting = await greetingOf(socket);
    const host = greeting?.kind === 'tls' && normalizeHost(greeting.serverName ?? '');
    if (!host) return void socket.destroy();
    const target = { host, port: 443 };
    const ruling = this.state.policy.decideTunnel(barrel, target);
    if (ruling) await serveTunnel(this.state, { barrel, target, socket, ruling, awaitsAnswer: false });
    else this.#decrypt({ barrel, secure: true, target }, socket, host);
  }

  async connect({ barrel, target: outer }: Connection, socket: Duplex, authority: string): Promise<void> {
    const target = outer ? undefined : parseAuthority(authority);
    if (!target) {
      const error = outer ? 'CONNECT cannot be nested.' : 'CONNECT needs a host and a port.';
      this.state.recorder.refused({ barrel: barrel.name, method: 'CONNECT', url: authority }, 'malformed', error);
      return void socket.end(rawRefusal('malformed', error), () => socket.destroy());
    }
    const ruling = this.state.policy.decideTunnel(barrel, target);
    if (ruling) return serveTunnel(this.state, { barrel, target, socket, ruling, awaitsAnswer: true });

    socket.write(ESTABLISHED);
    // The certificate is made while the client is still writing its hello.
    this.state.certificates.contextFor(target.host);
    const greeting = await greetingOf(socket);
    if (!greeting) return void socket.destroy();
    if (greeting.kind === 'http') return this.servers.http1({ barrel, secure: false, target }, socket);
    if (greeting.kind === 'other') return this.#opaque(barrel, target, socket);
    const named = greeting.serverName === undefined ? target.host : normalizeHost(greeting.serverName);
    const connection = { barrel, secure: true, target, misdirected: named !== target.host };
    this.#decrypt(connection, socket, named ?? target.host);
  }

  /** SSH, say, with no rule for it. On a web port it can only be a way around inspection. */
  async #opaque(barrel: Barrel, target: Endpoint, socket: Duplex): Promise<void> {
    if (target.port !== 80 && target.port !== 443) {
      const ruling = this.state.policy.decideTunnel(barrel, target, true)!;
      return serveTunnel(this.state, { barrel, target, socket, ruling, awaitsAnswer: false });
    }
    const url = `tcp://${bracketed(target.host)}:${target.port}`;
    this.state.recorder.refused({ barrel: barrel.name, method: 'CONNECT', url }, 'malformed', 'It is not HTTP or TLS.');
    socket.destroy();
  }

  #decrypt(connection: Connection, socket: Duplex, name: string): void {
    const secureContext = this.state.certificates.contextFor(name);
    if (!secureContext || socket.destroyed) return void socket.destroy();
    const secured = new tls.TLSSocket(socket as net.Socket, {
      isServer: true,
      secureContext,
      ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
    });
    const timer = setTimeout(() => secured.destroy(), HANDSHAKE_MS);
    const drop = (): void => void secured.destroy();
    secured.on('error', drop).on('end', drop);
    secured.on('close', () => clearTimeout(timer));
    secured.once('secure', () => {
      clearTimeout(timer);
      secured.off('end', drop);
      (secured.alpnProtocol === 'h2' ? this.servers.http2 : this.servers.http1)(connection, secured);
    });
  }
}
