/** The page's sockets. */
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { codeOf, messageOf, UserError } from '../../errors.ts';
import type { KeyPair } from './certificate.ts';
import type { Site } from './site.ts';

const MAX_CONNECTIONS = 256;
/** For a client to send its request. The response may take longer. */
const RECEIVE_MS = 15_000;
const OPTIONS = {
  headersTimeout: RECEIVE_MS,
  requestTimeout: RECEIVE_MS,
  connectionsCheckingInterval: 5000,
  // Longer than tunnels keep an idle connection, so that none is closed just as it is reused.
  keepAliveTimeout: 120_000,
};

function explain(error: unknown, address: string, port: number): UserError {
  const own = Object.values(networkInterfaces())
    .flatMap((entries) => entries ?? [])
    .filter((entry) => !entry.internal && !entry.scopeid);
  const known: Record<string, string> = {
    EADDRINUSE: `Port ${port} is in use. Choose another with --port.`,
    EACCES: `Port ${port} needs root. Choose another with --port.`,
    EADDRNOTAVAIL: `${address} is not an address of this machine, which has: ${own.map((one) => one.address).join(', ') || 'none'}.`,
  };
  return new UserError(known[codeOf(error) ?? ''] ?? `Cooper cannot listen on ${address}: ${messageOf(error)}`);
}

/** Returns the function that stops listening, and cuts every connection. */
export async function listen(
  { addresses, port }: Site,
  keyPair: KeyPair | undefined,
  serve: http.RequestListener,
  log: (text: string) => void,
): Promise<() => void> {
  const servers: http.Server[] = [];
  const sockets = new Set<Socket>();
  const close = (): void => {
    servers.forEach((server) => server.close());
    sockets.forEach((socket) => socket.destroy());
  };
  for (const [index, host] of addresses.entries()) {
    const server = keyPair
      ? https.createServer({ ...OPTIONS, ...keyPair, handshakeTimeout: RECEIVE_MS }, serve)
      : http.createServer(OPTIONS, serve);
    server.maxConnections = MAX_CONNECTIONS;
    server.on('connection', (socket: Socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
    try {
      await once(server.listen({ host, port }), 'listening');
      servers.push(server.on('error', (error) => log(`The phone's page: ${messageOf(error)}`)));
    } catch (error) {
      // The second address is IPv6's loopback, which the host may not have.
      if (index > 0 && codeOf(error) !== 'EADDRINUSE') continue;
      close();
      throw explain(error, host, port);
    }
  }
  return close;
}
