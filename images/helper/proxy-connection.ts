import net from 'node:net';
import { LOCAL_PROXY } from '../../src/protocol/barrel-paths.ts';
import { PROXY_PORTS, type ProxyPortName } from '../../src/protocol/proxy-ports.ts';
import type { ChannelHeader } from '../../src/protocol/helper.ts';
import { peek, sendLine } from '../../src/streams/lines.ts';
import { ignore, splice } from '../../src/streams/splice.ts';

/** The proxy's address, or the folder of its sockets. */
const proxyAddress = process.env.COOPER_ENTRANCE ?? '';

const hasNetwork = !proxyAddress.startsWith('/');

/** Where ports 80 and 443 lead to the proxy. */
export const WEB_ADDRESS = hasNetwork ? proxyAddress : LOCAL_PROXY;

export function connectToProxy(portName: ProxyPortName): net.Socket {
  const where = hasNetwork
    ? { host: proxyAddress, port: PROXY_PORTS[portName], noDelay: true }
    : { path: `${proxyAddress}/${portName}` };
  return net.connect({ ...where, allowHalfOpen: true }).on('error', ignore);
}

export function openChannel(header: ChannelHeader): net.Socket {
  const socket = connectToProxy('host');
  sendLine(socket, header);
  return socket;
}

/** Opens a CONNECT tunnel. Rejects with the proxy's explanation if it is refused. */
export async function openTunnel(authority: string, socket = connectToProxy('proxy')): Promise<net.Socket> {
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n\r\n`);
  const refusal = await peek<string>(socket, (bytes) => {
    const end = bytes.indexOf('\r\n\r\n');
    if (end === -1) return undefined;
    return [
      bytes.toString('latin1', 9, 12) === '200' ? '' : bytes.toString('utf8', end + 4).trim() || 'Refused.',
      end + 4,
    ];
  });
  if (refusal === '') return socket;
  socket.destroy();
  throw new Error(refusal ?? 'Cooper is not running, so this barrel has no network.');
}

/** For a client that knows no proxy. It could not read a refusal, which the proxy has logged, so it gets a reset. */
export function relayThroughTunnel(client: net.Socket, authority: string): void {
  const socket = connectToProxy('proxy');
  // So that the proxy sees a client that leaves while it is held.
  const leave = (): void => void socket.end();
  client.on('error', ignore).once('end', leave).once('close', leave);
  openTunnel(authority, socket).then(
    (tunnel) => splice(client.off('end', leave).off('close', leave), tunnel),
    () => (client.destroyed ? undefined : client.resetAndDestroy()),
  );
}
