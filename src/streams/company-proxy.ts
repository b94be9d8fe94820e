/** The client side of `upstream_proxy`. The proxy uses it for traffic, and the host for version look-ups. */
import type { Duplex } from 'node:stream';
import { inSubnet } from '../policy/address.ts';
import { matchesHost, normalizeHost, parseAuthority, type Endpoint } from '../policy/host-name.ts';
import { peek } from './lines.ts';

/** `except` is NO_PROXY, split: `*`, a name (with its subdomains), `name:port`, an address or a subnet. */
export function bypassesProxy(except: string[], target: Endpoint): boolean {
  return except.some((entry) => {
    if (entry === '*') return true;
    if (entry.includes('/')) return /^[\d.]+$|:/.test(target.host) && inSubnet(target.host, entry);
    const name = entry.replace(/^\*?\./, '');
    const { host, port } = parseAuthority(name, target.port) ?? { host: normalizeHost(name), port: target.port };
    return host !== undefined && port === target.port && matchesHost(`.${host}`, target.host);
  });
}

export function proxyEndpoint(proxy: URL): Endpoint {
  const port = Number(proxy.port) || (proxy.protocol === 'https:' ? 443 : 80);
  return { host: proxy.hostname.replace(/^\[|\]$/g, ''), port };
}

export function proxyAuthorization(proxy: URL): string | undefined {
  if (!proxy.username) return undefined;
  const pair = `${decodeURIComponent(proxy.username)}:${decodeURIComponent(proxy.password)}`;
  return `Basic ${Buffer.from(pair).toString('base64')}`;
}

export async function connectThrough(socket: Duplex, proxy: URL, authority: string): Promise<Duplex> {
  const authorization = proxyAuthorization(proxy);
  const extra = authorization ? `Proxy-Authorization: ${authorization}\r\n` : '';
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${extra}\r\n`);
  const status = await peek<string>(socket, (bytes) => {
    const end = bytes.indexOf('\r\n\r\n');
    if (end === -1) return bytes.length > 65_536 ? ['', 0] : undefined;
    return [bytes.toString('latin1', 9, 12), end + 4];
  });
  if (status === '200') return socket;
  socket.destroy();
  throw new Error(status ? `upstream_proxy responded with ${status}` : 'upstream_proxy closed the connection');
}
