import type { Duplex } from 'node:stream';
import { proxyAuthorization } from '../../src/streams/company-proxy.ts';
import { authorityOf } from '../../src/policy/host-name.ts';
import type { Dialer } from './dial.ts';
import { Http1Connection } from './http1.ts';
import type { OutgoingRequest, ResponseReceiver } from './transport.ts';

// Under the five seconds after which Node.js and Apache close an idle connection.
const IDLE_MS = 4000;
const SWEEP_MS = 500;
const SAFE_TO_RETRY = new Set(['GET', 'HEAD', 'OPTIONS']);

export const poolKey = ({ origin, privateAllowed }: OutgoingRequest): string =>
  `${origin.scheme} ${origin.host} ${origin.port} ${privateAllowed}`;

/** HTTP/1.1 to origins. Connections are reused across the clients' connections, which saves most handshakes. */
export class Pool {
  readonly #idle = new Map<string, Http1Connection[]>();
  #sweeper?: NodeJS.Timeout;

  constructor(private readonly dialer: Pick<Dialer, 'open' | 'openProxy' | 'proxyFor'>) {}

  /** `ready` is a connection that was just opened to this origin. */
  send(original: OutgoingRequest, receiver: ResponseReceiver, ready?: Duplex): void {
    const key = poolKey(original);
    // A company proxy often allows CONNECT to port 443 alone, so plain HTTP goes to it as a request.
    const proxy = original.origin.scheme === 'http' ? this.dialer.proxyFor(original.origin) : undefined;
    const request = proxy ? addressedTo(proxy, original) : original;
    if (ready) return this.#addConnection(key, ready).send(request, receiver);

    const sendOnNewConnection = (): void => {
      const { origin, privateAllowed } = request;
      (proxy ? this.dialer.openProxy(proxy, origin, privateAllowed) : this.dialer.open(origin, privateAllowed))
        .then((socket) => this.#addConnection(key, socket).send(request, receiver))
        .catch((error: Error) => receiver.fail(error));
    };
    const connection = this.#idle.get(key)?.pop();
    // The origin may have closed an idle connection just as this request was written to it.
    const safe = !request.body && SAFE_TO_RETRY.has(request.method);
    if (connection) connection.send(request, receiver, safe ? sendOnNewConnection : undefined);
    else sendOnNewConnection();
  }

  #addConnection(key: string, socket: Duplex): Http1Connection {
    if (socket.destroyed) throw new Error('the origin closed the connection');
    return new Http1Connection(socket, {
      idle: (connection) => {
        connection.idleSince = Date.now();
        if (!this.#idle.get(key)?.push(connection)) this.#idle.set(key, [connection]);
        this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_MS);
      },
      closed: (connection) => {
        const idle = this.#idle.get(key) ?? [];
        if (idle.includes(connection)) idle.splice(idle.indexOf(connection), 1);
      },
    });
  }

  #sweep(): void {
    for (const [key, idle] of this.#idle) {
      while (idle[0] && Date.now() - idle[0].idleSince >= IDLE_MS) idle.shift()!.socket.destroy();
      if (idle.length === 0) this.#idle.delete(key);
    }
    if (this.#idle.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}

function addressedTo(proxy: URL, request: OutgoingRequest): OutgoingRequest {
  const authorization = proxyAuthorization(proxy);
  const headers = authorization ? [...request.headers, 'Proxy-Authorization', authorization] : request.headers;
  return { ...request, headers, path: `http://${authorityOf(request.origin)}${request.path}` };
}
