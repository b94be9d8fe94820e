/** Opens connections to origins. An address is checked after resolving, and is the one connected to. */
import dns from 'node:dns/promises';
import { once } from 'node:events';
import net from 'node:net';
import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { classifyAddress } from '../../src/policy/address.ts';
import { bracketed, type Endpoint, type Origin } from '../../src/policy/host-name.ts';
import type { UpstreamSettings } from '../../src/protocol/link.ts';
import { bypassesProxy, connectThrough, proxyEndpoint } from '../../src/streams/company-proxy.ts';
import { ignore } from '../../src/streams/splice.ts';
import type { Link } from '../link.ts';

const CONNECT_MS = 30_000;
const RESOLVED_MS = 10_000;

export class AddressRefused extends Error {}

export function describeFailure(error: NodeJS.ErrnoException): string {
  const cause = error instanceof AggregateError ? (error.errors[0] as Error).message : error.message;
  if (error.code === 'ENOTFOUND' || error.code === 'EAI_AGAIN') return 'the name does not resolve.';
  if (/CERT|SIGNATURE/.test(error.code ?? '')) {
    return `the origin's certificate is not trusted (${cause}). A private CA belongs in upstream_ca_file.`;
  }
  return cause.replace(/\.?$/, '.');
}

export class Dialer {
  readonly #trust: tls.SecureContext;
  readonly #resolved = new Map<string, Promise<string[]>>();

  constructor(
    private readonly settings: UpstreamSettings,
    private readonly link: Link,
  ) {
    // Built once: loading the root certificates takes longer than a handshake.
    this.#trust = tls.createSecureContext(
      settings.extraCas ? { ca: [...tls.rootCertificates, settings.extraCas] } : {},
    );
  }

  permits(address: string, privateAllowed: boolean): boolean {
    const addressClass = classifyAddress(address, this.settings.ownSubnets);
    return addressClass === 'public' || (addressClass === 'private' && privateAllowed);
  }

  proxyFor(target: Endpoint): URL | undefined {
    const { proxy } = this.settings;
    return proxy && !bypassesProxy(proxy.except, target) ? new URL(proxy.url) : undefined;
  }

  async open(origin: Origin, privateAllowed: boolean, protocols = ['http/1.1']): Promise<Duplex> {
    const socket = await this.tcp(origin, privateAllowed);
    return origin.scheme === 'https' ? this.#secure(socket, origin.host, protocols) : socket;
  }

  async tcp(target: Endpoint, privateAllowed: boolean): Promise<Duplex> {
    const proxy = this.proxyFor(target);
    if (proxy) {
      const socket = await this.openProxy(proxy, target, privateAllowed);
      return connectThrough(socket, proxy, `${bracketed(target.host)}:${target.port}`);
    }
    const addresses = (await this.#permittedAddresses(target.host, privateAllowed)).map((address) => ({
      address,
      family: net.isIP(address),
    }));
    return connected(
      net.connect({
        host: target.host,
        port: target.port,
        autoSelectFamily: true,
        autoSelectFamilyAttemptTimeout: 1000,
        lookup: (_host, _options, done) => done(null, addresses),
        allowHalfOpen: true,
        noDelay: true,
        keepAlive: true,
        keepAliveInitialDelay: 60_000,
      }),
      'connect',
    );
  }

  async openProxy(proxy: URL, target: Endpoint, privateAllowed: boolean): Promise<Duplex> {
    // Behind a company proxy, outside names often do not resolve at all. Those that do are still checked.
    await this.#permittedAddresses(target.host, privateAllowed).catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'ENOTFOUND' && error.syscall !== 'getaddrinfo') throw error;
    });
    const endpoint = proxyEndpoint(proxy);
    const socket = this.settings.proxy?.viaHost
      ? this.link.openUpstream()
      : await connected(net.connect({ ...endpoint, noDelay: true }), 'connect').catch((error: Error) => {
          throw new Error(`upstream_proxy cannot be reached (${error.message})`);
        });
    return proxy.protocol === 'https:' ? this.#secure(socket, endpoint.host, ['http/1.1']) : socket;
  }

  async #permittedAddresses(host: string, privateAllowed: boolean): Promise<string[]> {
    const addresses = net.isIP(host) ? [host] : await this.#resolve(host);
    const permitted = addresses.filter((address) => this.permits(address, privateAllowed));
    if (permitted.length === 0) throw new AddressRefused(`${host} leads to a local or private address.`);
    return permitted;
  }

  #resolve(host: string): Promise<string[]> {
    let addresses = this.#resolved.get(host);
    if (!addresses) {
      addresses = dns.lookup(host, { all: true, hints: 0 }).then((found) => found.map(({ address }) => address));
      this.#resolved.set(host, addresses);
      const evict = (): boolean => this.#resolved.delete(host);
      addresses.then(() => setTimeout(evict, RESOLVED_MS), evict);
    }
    return addresses;
  }

  #secure(socket: Duplex, host: string, ALPNProtocols: string[]): Promise<tls.TLSSocket> {
    socket.allowHalfOpen = false;
    const servername = net.isIP(host) ? undefined : host;
    const options = { socket, host, servername, ALPNProtocols, secureContext: this.#trust, rejectUnauthorized: true };
    return connected(tls.connect(options), 'secureConnect');
  }
}

async function connected<T extends net.Socket>(socket: T, event: string): Promise<T> {
  const timer = setTimeout(() => socket.destroy(new Error('the connection timed out')), CONNECT_MS);
  try {
    await once(socket.on('error', ignore), event);
    return socket;
  } finally {
    clearTimeout(timer);
  }
}
