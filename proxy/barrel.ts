import type { Duplex } from 'node:stream';
import type { Endpoint } from '../src/policy/host-name.ts';
import type { ProxyBarrel } from '../src/protocol/link.ts';
import type { RequestThrottle } from './throttle.ts';

/** A barrel as the proxy knows it. The object lasts through changes to its settings. */
export interface Barrel extends ProxyBarrel {
  sockets: Set<Duplex>;
  channels: number;
  requests: number;
  held: number;
  /** Bytes of request bodies that wait in memory for a decision. */
  buffered: number;
  turns: RequestThrottle;
}

/** What is fixed about a client's connection before its first request. */
export interface Connection {
  barrel: Barrel;
  secure: boolean;
  /** Where the CONNECT, or the SNI of a transparent connection, said that it goes. */
  target?: Endpoint;
  /** The SNI disagreed with the CONNECT target, so no request on it can pass. */
  misdirected?: boolean;
  /** The last `Host` that was checked, since clients repeat it. */
  checked?: { authority: string; endpoint: Endpoint };
}

export function cut(barrel: Barrel): void {
  for (const socket of barrel.sockets) socket.destroy();
}
