import { once } from 'node:events';
import net from 'node:net';

/** A TCP server, with its `port`, whose `stop` also cuts its connections. */
export async function listen(serve, { port = 0, host = '127.0.0.1' } = {}) {
  const sockets = new Set();
  const server = net.createServer({ allowHalfOpen: true }, (socket) => {
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket)));
    serve(socket);
  });
  await once(server.listen(port, host), 'listening');
  const stop = () => (sockets.forEach((socket) => socket.destroy()), once(server.close(), 'close'));
  return { port: server.address().port, sockets, stop };
}

/** The first of `count` ports in a row that nothing listens on, below those that the kernel hands out. */
export async function freePort(count = 1) {
  for (;;) {
    const first = 20_000 + Math.floor(Math.random() * 10_000);
    const taken = await Promise.all(Array.from({ length: count }, (_, offset) => accepts(first + offset)));
    if (!taken.includes(true)) return first;
  }
}

export function accepts(port, host = '127.0.0.1') {
  const socket = net.connect(port, host);
  return once(socket, 'connect')
    .then(Boolean, () => false)
    .finally(() => socket.destroy());
}
