/** Host names in the one spelling that rules are matched against. */

export interface Endpoint {
  host: string;
  port: number;
}

export interface Origin extends Endpoint {
  scheme: 'http' | 'https';
}

const LABELS = /^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$/;
const MAPPED_IPV4 = /^::ffff:([0-9a-f]{1,4}):([0-9a-f]{1,4})$/;
const AUTHORITY = /^(\[[^\]]+\]|[^:[\]]+)(?::(\d{1,5}))?$/;

/**
 * Lower case, punycode, no final dot; an address in its usual form, IPv6 without brackets.
 * Undefined for anything that is not just a host.
 */
export function normalizeHost(text: string): string | undefined {
  if (text.length > 1024) return undefined;
  if (text.includes(':')) return normalizeIpv6(text.replace(/^\[(.*)\]$/, '$1'));
  // The URL parser would drop or decode these silently, and two parsers could then disagree.
  if (/[\p{Cc}\s/\\?#@%]/u.test(text)) return undefined;
  const host = parsedHostname(text)?.replace(/\.$/, '');
  return host && host.length <= 253 && LABELS.test(host) ? host : undefined;
}

function normalizeIpv6(text: string): string | undefined {
  if (!/^[0-9a-f:.]+$/i.test(text)) return undefined;
  const address = parsedHostname(`[${text}]`)?.slice(1, -1);
  const mapped = address && MAPPED_IPV4.exec(address);
  if (!mapped) return address;
  const halves = mapped.slice(1).map((half) => parseInt(half, 16));
  return halves.flatMap((half) => [half >> 8, half & 0xff]).join('.');
}

function parsedHostname(host: string): string | undefined {
  try {
    return new URL(`http://${host}/`).hostname;
  } catch {
    // Callers refuse a host that does not parse.
    return undefined;
  }
}

export function parseAuthority(text: string, defaultPort?: number): Endpoint | undefined {
  const match = AUTHORITY.exec(text);
  const host = match && normalizeHost(match[1]!);
  const port = match?.[2] ? Number(match[2]) : defaultPort;
  return host && port && port <= 65535 ? { host, port } : undefined;
}

export const defaultPort = (scheme: Origin['scheme']): number => (scheme === 'https' ? 443 : 80);

export const originKey = ({ scheme, host, port }: Origin): string => `${scheme} ${host} ${port}`;

/** The usual names for the machine itself. `host` is normalised. */
export const isLoopback = (host: string): boolean => /^(localhost|127\.0\.0\.1|::1|0\.0\.0\.0)$/.test(host);

export const bracketed = (host: string): string => (host.includes(':') ? `[${host}]` : host);

export function authorityOf({ scheme, host, port }: Origin): string {
  return port === defaultPort(scheme) ? bracketed(host) : `${bracketed(host)}:${port}`;
}

/** Reads `name`, `.name` (it and its subdomains) or `*.name` (subdomains only). */
export function normalizeHostPattern(text: string): string | undefined {
  const prefix = /^(\*\.|\.)?/.exec(text)![0];
  const host = normalizeHost(text.slice(prefix.length));
  if (!host || (prefix && /:|^[\d.]+$/.test(host))) return undefined;
  return prefix + host;
}

/** Every pattern that matches this host, most specific first. */
export function patternsFor(host: string): string[] {
  const patterns = [host, `.${host}`];
  for (let dot = host.indexOf('.'); dot !== -1; dot = host.indexOf('.', dot + 1)) {
    const parent = host.slice(dot);
    patterns.push(`*${parent}`, parent);
  }
  return patterns;
}

export function matchesHost(pattern: string, host: string): boolean {
  if (pattern.startsWith('*.')) return host.endsWith(pattern.slice(1));
  if (pattern.startsWith('.')) return host.endsWith(pattern) || host === pattern.slice(1);
  return host === pattern;
}
