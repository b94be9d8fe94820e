import type { Duplex } from 'node:stream';
import type { Endpoint } from '../src/policy/host-name.ts';
import type { ProxyBarrel } from '../src/protocol/link.ts';
import type { RequestThrottle } from './throttle.ts';

/** A barrel's settings and its current use of the proxy. A change of settings updates this object in place. */
export interface Barrel extends ProxyBarrel {
  sockets: Set<Duplex>;
  channels: number;
  requests: number;
  held: number;
  /** Bytes of request bodies that wait in memory for a decision. */
  buffered: number;
  throttle: RequestThrottle;
}

/** What is fixed about a client's connection before its first request. */
export interface Connection {
  barrel: Barrel;
  secure: boolean;
  /** The CONNECT target, or the SNI of a transparent connection. */
  target?: Endpoint;
  /** The SNI disagreed with the CONNECT target, so no request on it can pass. */
  misdirected?: boolean;
  /** Caches the last parsed `Host`, since clients repeat it in every request. */
  checked?: { authority: string; endpoint: Endpoint };
}

export function closeConnections(barrel: Barrel): void {
  for (const socket of barrel.sockets) socket.destroy();
}
