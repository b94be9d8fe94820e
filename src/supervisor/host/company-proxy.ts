import type { Duplex } from 'node:stream';
import { proxyEndpoint } from '../../streams/company-proxy.ts';
import { ignore, splice } from '../../streams/splice.ts';
import { cut } from './forwards.ts';
import { connectLoopback } from './loopback.ts';

/** Carries a connection to an `upstream_proxy` on the host's loopback, which the proxy's container cannot reach. */
export function relayToCompanyProxy(channel: Duplex, url: string | undefined): void {
  if (!url) return cut(channel);
  connectLoopback(proxyEndpoint(new URL(url)).port).then(
    (socket) => splice(channel, socket.on('error', ignore)),
    () => cut(channel),
  );
}
