import { once } from 'node:events';
import net from 'node:net';

interface PagePorts {
  /** The phone's page listens here now. */
  served?: number;
  /** It has been here, or will be. */
  kept: number[];
}

// For the whole process, and not an argument, so that no way from a barrel to the host's loopback can lack it.
let pagePorts: PagePorts = { kept: [] };

export const reservePorts = (ports: PagePorts): void => void (pagePorts = ports);

/** A barrel that listened here would serve its own script at the page's origin, and could read a device's token. */
export const isReserved = (port: number): boolean => port === pagePorts.served || pagePorts.kept.includes(port);

/** Connects for a barrel, so never to the phone's page. A service may listen on either loopback address alone. */
export async function connectLoopback(port: number): Promise<net.Socket> {
  if (port === pagePorts.served) throw new Error(`Port ${port} is that of the phone's page.`);
  const attempt = async (host: string): Promise<net.Socket> => {
    const socket = net.connect({ host, port, allowHalfOpen: true, noDelay: true });
    await once(socket, 'connect');
    return socket;
  };
  return attempt('127.0.0.1').catch(() => attempt('::1'));
}
