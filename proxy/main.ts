/** The proxy. Its stdin and stdout are the link, and it lives exactly as long as the link does. */
import { Duplex } from 'node:stream';
import { BarrelListeners } from './listeners.ts';
import { serveRequest } from './exchange.ts';
import { serveHttp2 } from './http2-server.ts';
import { ConnectionRouter } from './connection-router.ts';
import { Link } from './link.ts';
import { watchMemory } from './memory-limit.ts';
import { createHttp1Server } from './http1-server.ts';
import { ProxyState } from './state.ts';

process.title = 'cooper-proxy';
// A slow DNS lookup occupies one of these threads, and the default pool allows only two lookups at once.
process.env.UV_THREADPOOL_SIZE = '32';
// Stdout is the link, so nothing else may write to it.
console.log = console.info = console.debug = console.error;

const link = new Link(Duplex.from({ readable: process.stdin, writable: process.stdout }), () => process.exit(0));
const state = new ProxyState(link);
const router: ConnectionRouter = new ConnectionRouter(state, {
  http1: createHttp1Server({
    request: (request, reply) => serveRequest(state, request, reply),
    connect: (...request) => router.serveConnect(...request),
  }),
  http2: serveHttp2((request, reply) => serveRequest(state, request, reply)),
});
const listeners = new BarrelListeners(state, router);
watchMemory(state);

link.listen({
  verdict: (id, verdict) => state.queue.resolveHeld(id, verdict),
  token: (id, result) => state.logins.resolve(id, result),
  turn: (reply) => state.turns.receive(reply),
  settings: async (settings) => {
    await state.apply(settings);
    if (settings.barrels || settings.proxyPort) await listeners.sync();
  },
});

// An error on one connection must not stop every barrel's traffic. An exception never lets a request through.
process.on('uncaughtException', (error) => console.error(error));
