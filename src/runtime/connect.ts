import net from 'node:net';
import type { Duplex } from 'node:stream';
import { SESSION_SOCKET } from '../protocol/barrel-paths.ts';
import type { Ticket } from './runtime.ts';

/** A stream to a barrel's helper. `cooper cli` waits for this file, so it loads no library. */
export async function connectToBarrel(ticket: Ticket): Promise<Duplex> {
  if ('socket' in ticket) return net.connect(ticket.socket);
  const { execStream } = await import('./docker/exec.ts');
  // The helper of a new barrel may not be listening yet.
  return execStream(ticket.engine, ticket.container, [
    'socat',
    '-b',
    '131072',
    'STDIO',
    `UNIX-CONNECT:${SESSION_SOCKET},retry=3000,interval=0.01`,
  ]);
}
