import net from 'node:net';
import { PROXY_PORTS, type ProxyPortName } from '../../src/protocol/proxy-ports.ts';
import type { ChannelHeader } from '../../src/protocol/helper.ts';
import { peek, sendLine } from '../../src/streams/lines.ts';
import { ignore } from '../../src/streams/splice.ts';

/** The proxy's address, or the folder of its sockets. */
const entrance = process.env.COOPER_ENTRANCE ?? '';

export const hasNetwork = !entrance.startsWith('/');

export function openDoor(door: ProxyPortName): net.Socket {
  const where = hasNetwork
    ? { host: entrance, port: PROXY_PORTS[door], noDelay: true }
    : { path: `${entrance}/${door}` };
  return net.connect({ ...where, allowHalfOpen: true }).on('error', ignore);
}

export function openChannel(opening: ChannelHeader): net.Socket {
  const socket = openDoor('host');
  sendLine(socket, opening);
  return socket;
}

/** Rejects with the proxy's explanation. */
export async function openTunnel(authority: string): Promise<net.Socket> {
  const socket = openDoor('proxy');
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n\r\n`);
  const answer = await peek<string>(socket, (bytes) => {
    const end = bytes.indexOf('\r\n\r\n');
    if (end === -1) return undefined;
    return [
      bytes.toString('latin1', 9, 12) === '200' ? '' : bytes.toString('utf8', end + 4).trim() || 'Refused.',
      end + 4,
    ];
  });
  if (answer === '') return socket;
  socket.destroy();
  throw new Error(answer ?? 'Cooper is not running, so this barrel has no network.');
}
