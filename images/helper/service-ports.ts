/** Services that Compose puts on the barrel's own network, with `network_mode: service:…`, respond on its localhost. */
import net from 'node:net';
import { splice } from '../../src/streams/splice.ts';

/** `relays` is a list of ADDRESS:PORT, with spaces between. */
export function relayServicePorts(relays = ''): void {
  for (const [host, typed] of relays
    .split(' ')
    .filter(Boolean)
    .map((relay) => relay.split(':'))) {
    const options = { port: Number(typed), allowHalfOpen: true, noDelay: true };
    for (const address of ['127.0.0.1', '::1']) {
      net
        .createServer(options, (socket) => splice(socket, net.connect({ ...options, host })))
        .listen(options.port, address)
        // A barrel without IPv6 does not have ::1.
        .on('error', (error) => address === '::1' || console.error(error));
    }
  }
}
