/** A stream to a barrel's helper. `cooper cli` waits for this file, so it imports no library. */
import net from 'node:net';
import type { Duplex } from 'node:stream';
import { SESSION_SOCKET } from '../protocol/barrel-paths.ts';
import { ignore } from '../streams/splice.ts';
import type { HelperAddress } from './runtime.ts';

// The helper of a new barrel may not be listening yet.
const RELAY = ['socat', '-b', '131072', 'STDIO', `UNIX-CONNECT:${SESSION_SOCKET},retry=3000,interval=0.01`];

/** Node's HTTP client is slow to load, so a caller that waits for a barrel anyway can begin that early. */
export const loadConnector = (): Promise<typeof import('./docker/exec.ts')> => import('./docker/exec.ts');

/** Connections that were opened early, by container. */
const ahead = new Map<string, Promise<Duplex | void>>();

/** An exec takes longer than `up` takes to check a running barrel, so the two overlap. Nothing is sent on it yet. */
export function connectAhead(helperAddress: HelperAddress): void {
  if ('socket' in helperAddress) return;
  // If it fails now or later, `connectToBarrel` opens another connection and reports that one's failure.
  ahead.set(
    helperAddress.container,
    connectToBarrel(helperAddress).then((stream) => stream.on('error', ignore), ignore),
  );
}

export async function connectToBarrel(helperAddress: HelperAddress): Promise<Duplex> {
  if ('socket' in helperAddress) return net.connect(helperAddress.socket);
  const opening = ahead.get(helperAddress.container);
  ahead.delete(helperAddress.container);
  const early = await opening;
  if (early?.writable) return early;
  const { execStream } = await loadConnector();
  return execStream(helperAddress.engine, helperAddress.container, RELAY);
}
