/** A stream to a barrel's helper. `cooper cli` waits for this file, so it loads no library. */
import net from 'node:net';
import type { Duplex } from 'node:stream';
import { SESSION_SOCKET } from '../protocol/barrel-paths.ts';
import { ignore } from '../protocol/splice.ts';
import type { Ticket } from './runtime.ts';

// The helper of a new barrel may not be listening yet.
const RELAY = ['socat', '-b', '131072', 'STDIO', `UNIX-CONNECT:${SESSION_SOCKET},retry=3000,interval=0.01`];

/** Node's HTTP client is slow to load, so a caller that waits for a barrel anyway can begin that early. */
export const loadConnector = (): Promise<typeof import('./docker/exec.ts')> => import('./docker/exec.ts');

/** By container. */
const ahead = new Map<string, Promise<Duplex | void>>();

/** An exec takes longer than `up` takes to check a running barrel, so the two overlap. Nothing is sent on it yet. */
export function connectAhead(ticket: Ticket): void {
  if ('socket' in ticket) return;
  ahead.set(
    ticket.container,
    connectToBarrel(ticket).then((stream) => stream.on('error', ignore), ignore),
  );
}

export async function connectToBarrel(ticket: Ticket): Promise<Duplex> {
  if ('socket' in ticket) return net.connect(ticket.socket);
  const opening = ahead.get(ticket.container);
  ahead.delete(ticket.container);
  const early = await opening;
  if (early?.writable) return early;
  const { execStream } = await loadConnector();
  return execStream(ticket.engine, ticket.container, RELAY);
}
