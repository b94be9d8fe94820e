/** From the user's settings to where the page listens, and the names that it answers to. */
import { isIP } from 'node:net';
import type { SiteSettings } from '../../control/requests/remote.ts';
import { UserError } from '../../errors.ts';
import { bracketed, normalizeHost } from '../../policy/host-name.ts';
import type { Rule } from '../../protocol/rule.ts';
import { printable } from '../../text/printable.ts';

export const DEFAULT_PORT = 14747;

export interface Site {
  addresses: string[];
  port: number;
  usesTls: boolean;
  /** The origin that a device opens. */
  url: string;
  /** The origin that a tunnel connects to. */
  listening: string;
  /** All that a browser may call the page. Any other name has been pointed here by a stranger. */
  origins: string[];
}

const isLoopback = (host: string): boolean => /^(localhost|127\.[\d.]+|::1)$/.test(host);
const isWildcard = (address: string): boolean => address === '0.0.0.0' || address === '::';

export const hostOf = (origin: string): string => normalizeHost(new URL(origin).hostname)!;

const portOf = (origin: string): number => Number(new URL(origin).port || (origin.startsWith('https:') ? 443 : 80));

/** A tunnel's own port, if the origin is one that a barrel could be exposed at. */
export const loopbackPorts = (origin: string): number[] => (isLoopback(hostOf(origin)) ? [portOf(origin)] : []);

function parseUrl(typed: string): string {
  const text = typed.includes('://') ? typed : `https://${typed}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const host = url && normalizeHost(url.hostname);
  if (!url || !host || !['https:', 'http:'].includes(url.protocol) || url.username || url.password)
    throw new UserError(`"${printable(typed)}" is not a URL such as https://laptop.example.ts.net.`);
  if (url.protocol === 'http:' && !isLoopback(host))
    throw new UserError(`Anyone on the way could read and change ${url.origin}. Give an https:// URL.`);
  if (url.href !== `${url.origin}/`)
    throw new UserError(
      `Give --url with no path, as in ${url.origin}. The page needs a host or a port to itself, since other pages there could read a device's token.`,
    );
  return url.origin;
}

function parseAddress(typed: string, url: string | undefined): string {
  const address = isIP(typed.replace(/^\[(.*)\]$/, '$1')) ? normalizeHost(typed) : undefined;
  if (!address)
    throw new UserError(
      `"${printable(typed)}" is not an IP address. Give one of this machine's, and any name with --url or port with --port.`,
    );
  if (isWildcard(address) && !url)
    throw new UserError(`A phone cannot open ${address}. Give one address, or also the --url that it should open.`);
  return address;
}

export function planSite(settings: SiteSettings): Site {
  const { port = DEFAULT_PORT } = settings;
  const url = settings.url === undefined ? undefined : parseUrl(settings.url);
  const address = settings.address === undefined ? undefined : parseAddress(settings.address, url);
  const usesTls = address !== undefined || settings.cert !== undefined;
  const originAt = (host: string): string =>
    new URL(`${usesTls ? 'https' : 'http'}://${bracketed(host)}:${port}`).origin;
  // Browsers try both addresses for `localhost`, so no other program may have either.
  const addresses = address ? [address] : ['127.0.0.1', '::1'];
  const local = address ? addresses.filter((one) => !isWildcard(one)) : ['localhost', ...addresses];
  const listening = originAt(address ?? 'localhost');
  const origins = [...new Set([url ?? listening, ...local.map(originAt)])];
  return { addresses, port, usesTls, url: url ?? listening, listening, origins };
}

/** Deny beats every other rule and grant. The proxy never connects to loopback, so that needs no rule. */
export function denialsFor({ origins }: Site): Rule[] {
  return origins
    .filter((origin) => !isLoopback(hostOf(origin)))
    .map((origin, index) => ({
      action: 'deny',
      host: hostOf(origin),
      ports: [portOf(origin)],
      kind: 'default',
      id: `remote page ${index + 1}`,
    }));
}
