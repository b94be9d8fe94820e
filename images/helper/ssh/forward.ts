import { connect } from 'node:net';
import type { ServerChannel } from 'ssh2';
import { ignore } from '../../../src/streams/splice.ts';
import { Output } from './output.ts';

type Destination = { host: string; port: number } | { path: string };

/** `ssh -L`, `-D` and `-W`. It connects as any program in the barrel would, and so reaches no more than they do. */
export function forward(destination: Destination, accept: () => ServerChannel, reject: () => void): void {
  if ('port' in destination && destination.port > 65535) return reject();
  const socket = connect({ ...destination, allowHalfOpen: true, noDelay: true, autoSelectFamily: true });
  socket.on('error', reject).once('connect', () => {
    const channel = accept();
    const output = new Output(channel);
    output.pipe(socket, channel);
    channel.pipe(socket);
    // Ending the channel would close both directions.
    socket.on('end', () => void output.flushed().then(() => channel.eof()));
    socket.on('close', () => void output.flushed().then(() => channel.resume().close()));
    channel.on('error', ignore).on('close', () => {
      output.close();
      socket.destroySoon();
    });
  });
}
