import { authorityOf, defaultPort, parseAuthority, type Endpoint, type Origin } from '../src/policy/host-name.ts';
import { splitQuery } from '../src/policy/path.ts';
import { headerValues, type ClientRequest } from './message.ts';

/** Where a request goes, once everything that names a destination agrees. */
export interface Target extends Origin {
  /** The `Host` to forward. */
  authority: string;
  path: string;
  /** With its question mark, or empty. */
  query: string;
}

export interface TargetError {
  reason: 'malformed' | 'misdirected';
  detail: string;
}

const ABSOLUTE = /^(https?):\/\/([^/?#]*)(.*)$/i;

const malformed = (detail: string): TargetError => ({ reason: 'malformed', detail });
const same = (a: Endpoint, b: Endpoint): boolean => a.host === b.host && a.port === b.port;

export const urlOf = (target: Target): string =>
  `${target.scheme}://${authorityOf(target)}${target.path}${target.query}`;

export function readTarget(request: ClientRequest): Target | TargetError {
  const { connection } = request;
  const error = checkFraming(request);
  if (error) return error;

  const absolute = request.target[0] === '/' ? null : ABSOLUTE.exec(request.target);
  const urlScheme = absolute?.[1]!.toLowerCase() as Origin['scheme'] | undefined;
  const scheme = connection.secure ? 'https' : connection.target ? 'http' : (urlScheme ?? 'http');
  const rest = absolute ? absolute[3]!.replace(/^(?!\/)/, '/') : request.target;
  if (!/^\/[!"$-~\x80-\xff]*$/.test(rest)) return malformed('The request target is not a path or an http(s) URL.');

  const hosts = headerValues(request.headers, 'host');
  if (hosts.length > 1) return { reason: 'misdirected', detail: 'The request names more than one host.' };
  const authority = hosts[0] ?? absolute?.[2];
  if (!authority) return malformed('The request has no Host header.');
  const port = connection.target?.port ?? defaultPort(scheme);
  const { checked } = connection;
  const endpoint = checked?.authority === authority ? checked.endpoint : parseAuthority(authority, port);
  const inUrl = absolute ? parseAuthority(absolute[2]!, port) : endpoint;
  if (!endpoint || !inUrl) return malformed('The host is not a plain name or address.');
  if (connection.target) connection.checked = { authority, endpoint };

  const agree =
    same(endpoint, inUrl) && same(endpoint, connection.target ?? endpoint) && (urlScheme ?? scheme) === scheme;
  if (!agree || connection.misdirected) {
    return { reason: 'misdirected', detail: 'The CONNECT target, the TLS server name and Host must name one host.' };
  }
  const [path, query] = splitQuery(rest);
  const origin: Origin = { scheme, host: endpoint.host, port: endpoint.port };
  // The client's own spelling is kept if it differs only in case or a default port, since some requests are signed with
  // it.
  const lower = authority.toLowerCase();
  const plain = lower === endpoint.host || lower === `${endpoint.host}:${endpoint.port}`;
  return {
    scheme,
    host: origin.host,
    port: origin.port,
    authority: plain ? authority : authorityOf(origin),
    path,
    query,
  };
}

/** The parser has already refused two lengths, and a length beside chunking. */
function checkFraming({ method, headers, body, protocol }: ClientRequest): TargetError | undefined {
  if (!/^[A-Z][A-Z-]{0,31}$/.test(method) || method === 'CONNECT')
    return malformed('The method is not supported here.');
  if (!body) return undefined;
  if (protocol === 'websocket') return malformed('A WebSocket handshake cannot have a body.');
  const codings = headerValues(headers, 'transfer-encoding');
  const plain = codings.length === 0 || codings.join().toLowerCase() === 'chunked';
  return plain ? undefined : malformed('The only transfer coding that is supported is chunked.');
}
