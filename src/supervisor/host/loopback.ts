import { once } from 'node:events';
import net from 'node:net';

/** A service may listen on either of the host's loopback addresses alone. */
export async function connectLoopback(port: number): Promise<net.Socket> {
  const attempt = async (host: string): Promise<net.Socket> => {
    const socket = net.connect({ host, port, allowHalfOpen: true, noDelay: true });
    await once(socket, 'connect');
    return socket;
  };
  return attempt('127.0.0.1').catch(() => attempt('::1'));
}
