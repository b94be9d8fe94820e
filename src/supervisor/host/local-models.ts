import type { Duplex } from 'node:stream';
import { modelPorts } from '../../providers/record.ts';
import { ignore, splice } from '../../streams/splice.ts';
import { sendLine } from '../../streams/lines.ts';
import type { Barrel } from '../fleet/barrel.ts';
import { cut } from './forwards.ts';
import { connectLoopback } from './loopback.ts';

/**
 * Carries the proxy's connection to a model on the host's loopback. Only the proxy can open such a stream, so every
 * request on it has passed the rules. The first line says whether anything listens.
 */
export function relayToLocalModel(channel: Duplex, barrel: Barrel | undefined, port: number): void {
  if (!modelPorts(barrel?.record.provider).includes(port)) return cut(channel);
  connectLoopback(port).then(
    (socket) => (sendLine(channel, true), splice(channel, socket.on('error', ignore))),
    () => (sendLine(channel, false), channel.end().resume()),
  );
}
