/** The proxy. Its stdin and stdout are the link, and it lives exactly as long as the link does. */
import { Duplex } from 'node:stream';
import { BarrelListeners } from './listeners.ts';
import { serveRequest } from './exchange.ts';
import { serveHttp2 } from './http2-server.ts';
import { Intake } from './intake.ts';
import { Link } from './link.ts';
import { watchMemory } from './pressure.ts';
import { createHttp1Server } from './http1-server.ts';
import { ProxyState } from './state.ts';

process.title = 'cooper-proxy';
// A name that is slow to resolve keeps one of these threads, and the default allows only two such names at once.
process.env.UV_THREADPOOL_SIZE = '32';
// Stdout is the link, so nothing else may write to it.
console.log = console.info = console.debug = console.error;

const link = new Link(Duplex.from({ readable: process.stdin, writable: process.stdout }), () => process.exit(0));
const state = new ProxyState(link);
const intake: Intake = new Intake(state, {
  http1: createHttp1Server({
    request: (request, reply) => serveRequest(state, request, reply),
    connect: (connection, socket, authority) => intake.connect(connection, socket, authority),
  }),
  http2: serveHttp2((request, reply) => serveRequest(state, request, reply)),
});
const doors = new BarrelListeners(state, intake);
watchMemory(state);

link.listen({
  verdict: (id, verdict) => state.queue.answer(id, verdict),
  settings: async (settings) => {
    await state.apply(settings);
    if (settings.barrels || settings.proxyPort) await doors.sync();
  },
});

// One connection's fault must not take down every barrel's traffic. No request passes by way of an exception.
process.on('uncaughtException', (error) => console.error(error));
