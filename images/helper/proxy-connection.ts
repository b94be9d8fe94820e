import net from 'node:net';
import { PROXY_PORTS, type ProxyPortName } from '../../src/protocol/proxy-ports.ts';
import type { ChannelHeader } from '../../src/protocol/helper.ts';
import { peek, sendLine } from '../../src/streams/lines.ts';
import { ignore } from '../../src/streams/splice.ts';

/** The proxy's address, or the folder of its sockets. */
const proxyAddress = process.env.COOPER_ENTRANCE ?? '';

export const hasNetwork = !proxyAddress.startsWith('/');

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
export async function openTunnel(authority: string): Promise<net.Socket> {
  const socket = connectToProxy('proxy');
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
