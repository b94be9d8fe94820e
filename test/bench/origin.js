// The benchmark's origin, in a process of its own. Arguments: address, key, certificate. Prints its ports.
import { once } from 'node:events';
import https from 'node:https';
import net from 'node:net';

const [address, key, cert] = process.argv.slice(2);
const SMALL = Buffer.alloc(1024, 'x');
const BLOCK = Buffer.alloc(256 * 1024, 'x');

const routes = {
  small: (_request, response) => response.end(SMALL),
  upload: (request, response) => request.resume().on('end', () => response.end(SMALL)),
  download(_request, response, megabytes) {
    let left = megabytes * 4;
    response.setHeader('Content-Length', left * BLOCK.length);
    const pump = () => {
      while (left-- > 0) if (!response.write(BLOCK)) return;
      response.end();
    };
    response.on('drain', pump);
    pump();
  },
  // Each event holds the time on a clock that all processes of a machine share.
  events(_request, response, everyMs) {
    response.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
    const timer = setInterval(() => response.write(`data: ${process.hrtime.bigint()}\n\n`), everyMs);
    response.on('close', () => clearInterval(timer));
  },
};

const options = { key: key.trim(), cert: cert.trim(), keepAliveTimeout: 60_000, requestTimeout: 0 };
const server = https.createServer(options, (request, response) => {
  const [, route, number] = request.url.split('/');
  (routes[route] ?? routes.small)(request, response, Number(number));
});
const listen = (port) => once(server.listen({ host: address, port, backlog: 4096 }), 'listening');
await listen(443).catch(() => listen(0));

// A host service for a forwarded port: an echo, or after a `d`, an endless download.
const service = net.createServer({ noDelay: true }, (socket) => {
  const pump = () => socket.write(BLOCK, (error) => error || pump());
  socket.on('error', () => {}).on('data', (chunk) => (String(chunk) === 'd' ? pump() : socket.write(chunk)));
});
await once(service.listen(0, '127.0.0.1'), 'listening');

console.log(JSON.stringify({ https: server.address().port, tcp: service.address().port }));
process.stdin.on('end', () => process.exit()).resume();
