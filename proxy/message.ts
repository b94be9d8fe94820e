/** A request and its reply, the same for HTTP/1 and HTTP/2. Headers are flat lists: name, value, name, value. */
import type { Duplex, Readable, Transform } from 'node:stream';
import type { Connection } from './barrel.ts';

export interface ClientRequest {
  connection: Connection;
  protocol: 'http1' | 'http2' | 'websocket';
  method: string;
  /** As the client sent it: a path, or a whole URL. */
  target: string;
  headers: string[];
  body?: Readable;
  /** Complete once the body has ended. */
  trailers(): string[];
}

export interface Reply {
  /** `last` says that no body and no trailers follow. */
  head(status: number, text: string | undefined, headers: string[], last?: boolean): void;
  /** False asks the writer to wait for `onDrain`. */
  write(chunk: Buffer): boolean;
  end(trailers?: string[]): void;
  /** Makes the client see a failure, never a short success. */
  abort(): void;
  onDrain(listener: () => void): void;
  /** Called when the response has ended or was aborted. */
  onClose(listener: () => void): void;
  /** WebSockets only: sends the 101 and joins the two sockets. */
  upgrade?(headers: string[], origin: Duplex, filter?: Transform): void;
}

export type RequestListener = (request: ClientRequest, reply: Reply) => void;

export function headerValues(headers: string[], lowerName: string): string[] {
  const values: string[] = [];
  for (let at = 0; at < headers.length; at += 2) {
    const name = headers[at]!;
    if (name.length === lowerName.length && name.toLowerCase() === lowerName) values.push(headers[at + 1]!);
  }
  return values;
}

export const encodingOf = (headers: string[]): string => headerValues(headers, 'content-encoding').join().toLowerCase();

export function withoutHeaders(headers: string[], lowerNames: ReadonlySet<string>): string[] {
  const kept: string[] = [];
  for (let at = 0; at < headers.length; at += 2) {
    if (!lowerNames.has(headers[at]!.toLowerCase())) kept.push(headers[at]!, headers[at + 1]!);
  }
  return kept;
}

export function headerPairs(headers: string[]): [string, string][] {
  return headers.flatMap((name, at) => (at % 2 ? [] : [[name, headers[at + 1]!] as [string, string]]));
}

/** As Node's HTTP/2 functions take them. */
export function headerObject(headers: string[]): Record<string, string | string[]> {
  const object = Object.create(null) as Record<string, string | string[]>;
  for (const [name, value] of headerPairs(headers)) {
    const key = name.toLowerCase();
    object[key] = key in object ? [object[key]!, value].flat() : value;
  }
  return object;
}

export function withoutPseudoHeaders(headers: string[]): string[] {
  return headerPairs(headers).flatMap((pair) => (pair[0].startsWith(':') ? [] : pair));
}

/** Hop-by-hop headers. `Host` is rewritten from the checked target, and `Alt-Svc` would invite bypassing the proxy. */
export const HOP_HEADERS: ReadonlySet<string> = new Set([
  'alt-svc',
  'connection',
  'host',
  'http2-settings',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'transfer-encoding',
  'upgrade',
]);
