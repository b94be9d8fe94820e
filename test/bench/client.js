// The load generator: one job, as JSON in the argument, and its result as JSON. It is the same for every proxy,
// verifies certificates, and fails on any answer but 200, so that a fast refusal is never counted as speed.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';

const job = JSON.parse(process.argv[2]);
const secureContext = tls.createSecureContext({ ca: job.ca });
const inputEnded = once(process.stdin.resume(), 'end');
const WARM_UP = 3;
const MEGABYTE = 2 ** 20;
const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
const secondsSince = (start) => (performance.now() - start) / 1000;

function expectOk(bytes) {
  if (bytes.toString('latin1', 9, 12) !== '200') throw new Error(`unexpected answer: ${bytes.subarray(0, 600)}`);
}

async function open(host = job.host) {
  const socket = net.connect({ ...(job.proxy ?? { host: job.address, port: job.port }), noDelay: true });
  if (job.proxy) {
    socket.write(`CONNECT ${host}:${job.port} HTTP/1.1\r\nHost: ${host}:${job.port}\r\n\r\n`);
    expectOk((await once(socket, 'data'))[0]);
  }
  const secured = tls.connect({ socket, servername: host, secureContext, ALPNProtocols: ['http/1.1'] });
  await once(secured, 'secureConnect');
  return secured;
}

function head(method, path, host = job.host, more = '') {
  const usual = 'User-Agent: bench/1.0\r\nAccept: */*\r\nAccept-Encoding: gzip\r\n';
  return `${method} ${path} HTTP/1.1\r\nHost: ${host}:${job.port}\r\n${usual}${job.headers ?? ''}${more}\r\n`;
}

/** Calls back at the end of each answer, all of which have a length. */
function onAnswers(socket, answered) {
  let left = 0;
  socket.on('end', () => left > 0 && socket.destroy(new Error('an answer was cut')));
  socket.on('data', (chunk) => {
    if (left === 0) {
      expectOk(chunk);
      const end = chunk.indexOf('\r\n\r\n') + 4;
      left = end + Number(/content-length: (\d+)/i.exec(chunk.toString('latin1', 0, end))[1]);
    }
    left -= chunk.length;
    if (left === 0) answered();
  });
}

const answer = (socket) => new Promise((resolve) => onAnswers(socket, resolve));

const jobs = {
  /** Milliseconds from nothing to the end of a first answer. With `fresh`, each connection is to a new host. */
  async connections({ count, fresh }) {
    const times = [];
    for (let at = 0; at < count + WARM_UP; at++) {
      const host = fresh ? job.host.replace(/^[^.]*/, randomUUID()) : job.host;
      const start = performance.now();
      const socket = await open(host);
      socket.write(head('GET', '/small', host));
      await answer(socket);
      times.push(performance.now() - start);
      socket.destroy();
      await sleep(2);
    }
    return median(times.slice(WARM_UP));
  },

  /** Requests a second, for `seconds`, or `count` of them, or until the input ends. `rate` caps it. */
  async requests({ connections, seconds = Infinity, count = Infinity, rate = Infinity, path = '/small' }) {
    const sockets = await Promise.all(Array.from({ length: connections }, () => open()));
    const request = Buffer.from(head('GET', path));
    const phase = async (length, most) => {
      const start = performance.now();
      let sent = 0;
      const drive = (socket, resolve) => {
        const next = () => {
          const elapsed = secondsSince(start);
          if (sent >= most || elapsed > length || process.stdin.readableEnded) return resolve();
          if (sent > rate * elapsed) return setTimeout(next, 5);
          sent++;
          socket.write(request);
        };
        onAnswers(socket.removeAllListeners('data'), next);
        next();
      };
      await Promise.all(sockets.map((socket) => new Promise((resolve) => drive(socket, resolve))));
      return sent / secondsSince(start);
    };
    // Squid connects to the origin at CONNECT, and Cooper at the first request. Neither belongs in a rate.
    if (seconds < Infinity) await phase(0.3, Infinity);
    return phase(seconds, count);
  },

  /** MB/s. A `slow` reader rests for a millisecond every so many bytes, and for two seconds at the start. */
  async download({ megabytes, slow }) {
    const socket = await open();
    const start = performance.now();
    socket.write(head('GET', `/download/${megabytes}`));
    const whole = answer(socket);
    const rest = (ms) => (socket.pause(), setTimeout(() => socket.resume(), ms));
    if (slow) {
      let since = 0;
      socket.on('data', (chunk) => (since += chunk.length) >= slow && ((since = 0), rest(1)));
      rest(2000);
    }
    await whole;
    return megabytes / secondsSince(start);
  },

  async upload({ megabytes }) {
    const socket = await open();
    const block = Buffer.alloc(MEGABYTE / 4);
    const start = performance.now();
    socket.write(head('POST', '/upload', job.host, `Content-Length: ${megabytes * MEGABYTE}\r\n`));
    const whole = answer(socket);
    for (let at = 0; at < megabytes * 4; at++) if (!socket.write(block)) await once(socket, 'drain');
    await whole;
    return megabytes / secondsSince(start);
  },

  /** Milliseconds from the origin's write of an event to its arrival. */
  async events({ count }) {
    const socket = await open();
    socket.write(head('GET', '/events/3'));
    const delays = [];
    await new Promise((resolve) =>
      socket.on('data', (chunk) => {
        const now = process.hrtime.bigint();
        for (const [, then] of String(chunk).matchAll(/data: (\d+)\n/g)) delays.push(Number(now - BigInt(then)) / 1e6);
        if (delays.length >= count) resolve();
      }),
    );
    return median(delays);
  },

  /** Asks for each path that comes on its input, and says when it has the answer. */
  async onDemand() {
    const socket = await open();
    onAnswers(socket, () => console.error('answered'));
    process.stdin.on('data', (path) => socket.write(head('GET', String(path).trim())));
    console.error('open');
    return inputEnded;
  },

  async roundTrips({ count, port }) {
    const socket = net.connect({ host: '127.0.0.1', port, noDelay: true });
    const times = [];
    for (let at = 0; at < count; at++) {
      const start = performance.now();
      socket.write('ping');
      await once(socket, 'data');
      times.push(performance.now() - start);
    }
    return median(times);
  },

  /** MB/s from a plain port, for `seconds` or until the input ends. */
  async drain({ seconds, port }) {
    const socket = net.connect(port, '127.0.0.1').resume();
    const start = performance.now();
    socket.write('d');
    await (seconds ? sleep(seconds * 1000) : inputEnded);
    return socket.bytesRead / MEGABYTE / secondsSince(start);
  },

  /** Opens streams and says so. When its input ends, it tells how many are still getting events. */
  async streams({ count }) {
    const heard = new Map();
    for (let at = 0; at < count; at++) {
      const socket = await open();
      socket.write(head('GET', '/events/2000'));
      expectOk((await once(socket, 'data'))[0]);
      heard.set(socket, performance.now());
      socket.on('data', () => heard.set(socket, performance.now()));
    }
    console.error('open');
    await inputEnded;
    return [...heard.values()].filter((time) => secondsSince(time) < 6).length;
  },
};

setTimeout(
  () => {
    throw new Error(`the ${job.kind} job took too long`);
  },
  (job.limit ?? 60) * 1000,
);
console.log(JSON.stringify(await jobs[job.kind](job)));
process.exit();
