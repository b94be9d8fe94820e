import { Duplex } from 'node:stream';

/**
 * A stream of the link, made safe for Node's HTTP code to write to. That code ends a batch of strings with an empty
 * write, on which an HTTP/2 stream frees the batch before it is sent, and sends whatever is then in that memory.
 */
export function bytesOnly(channel: Duplex): Duplex {
  const stream = new Duplex({
    read: () => void channel.resume(),
    writev(chunks, done) {
      const bytes = Buffer.concat(chunks.map(({ chunk }) => chunk as Buffer));
      if (bytes.length > 0) channel.write(bytes, done);
      else done();
    },
    final: (done) => (channel.end(), done()),
    destroy: (error, done) => (
      channel.writableEnded && !error ? channel.resume() : channel.destroy(error ?? undefined),
      done(error)
    ),
  });
  channel.on('data', (chunk: Buffer) => stream.destroyed || stream.push(chunk) || channel.pause());
  channel.on('end', () => stream.push(null)).on('error', () => stream.destroy());
  channel.on('close', () => channel.readableEnded || stream.destroy());
  return stream;
}
