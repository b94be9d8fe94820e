/** The proxy alone, as a child process, with the test in the host's place. For faults that need exact bytes. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { onLines, sendLine } from '../../../src/streams/lines.ts';
import { fromProxySchema, HEARTBEAT_MS, LINK_OPTIONS } from '../../../src/protocol/link.ts';
import { authorityIn, labAuthority } from '../../harness/authority.ts';
import { DIST } from '../../harness/cooper.ts';
import { scratchFolder, until } from '../../harness/lab.ts';

let rules = 0;
export const rule = (action, host, more = {}) => ({ action, host, kind: 'rule', id: `rules[${rules++}]`, ...more });

export class LinkedProxy {
  folder = scratchFolder('link');
  /** What is waiting, by id. */
  waiting = new Map();
  records = [];
  issued = [];
  stderr = '';
  #applied = new Map();
  #serial = 0;
  #sockets = new Set();

  async start(settings = {}, nodeFlags = []) {
    this.child = spawn(process.execPath, [...nodeFlags, join(DIST, 'proxy.cjs')], { env: {} });
    this.child.stderr.on('data', (chunk) => (this.stderr += chunk));
    const server = http2.createServer(LINK_OPTIONS);
    const stdio = Duplex.from({ readable: this.child.stdout, writable: this.child.stdin });
    server.emit(
      'connection',
      stdio.on('error', () => {}),
    );
    [this.control] = await once(server, 'stream');
    // As for a barrel in which nothing listens.
    server.on('stream', (channel) => (channel.on('error', () => {}).respond(), channel.end('false\n').resume()));
    this.control.on('error', () => {}).respond({ ':status': 200 });
    onLines(this.control, Infinity, (line) => this.#receive(fromProxySchema.parse(line)));
    this.heartbeat = setInterval(() => this.set({}), HEARTBEAT_MS);
    this.caFile = authorityIn(join(this.folder, 'ca')).caFile;
    this.ca = readFileSync(this.caFile, 'utf8');
    await this.set({
      ca: { cert: this.ca, key: readFileSync(join(this.folder, 'ca/ca.key'), 'utf8') },
      upstream: { extraCas: readFileSync(labAuthority().caFile, 'utf8'), ownSubnets: [] },
      barrels: [this.barrel('one'), this.barrel('two')],
      locked: false,
      ...settings,
    });
    return this;
  }

  barrel(name, more = {}) {
    const directory = join(this.folder, name);
    mkdirSync(directory, { recursive: true });
    return { name, tool: 'shell', workspace: '/work', proxyAddress: { directory }, secrets: [], names: {}, ...more };
  }

  #receive(message) {
    if (message.type === 'applied') this.#applied.get(message.serial)(message.error);
    else if (message.type === 'held') this.waiting.set(message.id, { id: message.id, ...message.request });
    else if (message.type === 'withdrawn') this.waiting.delete(message.id);
    else if (message.type === 'records') this.records.push(...message.records);
    else this.issued.push(...message.fingerprints);
  }

  async set(settings) {
    const serial = ++this.#serial;
    sendLine(this.control, { type: 'settings', serial, settings });
    const error = await new Promise((resolve) => this.#applied.set(serial, resolve));
    if (error) throw new Error(error);
  }

  held(text = '') {
    return until(() => [...this.waiting.values()].find(({ url }) => url.includes(text)), `a hold of ${text}`, 10_000);
  }

  recorded(text) {
    return until(() => this.records.findLast(({ url }) => url.includes(text)), `a record of ${text}`, 10_000);
  }

  decide({ id }, allow) {
    this.waiting.delete(id);
    const verdict = { allow, reason: allow ? 'approved' : 'denied', by: 'test' };
    sendLine(this.control, { type: 'verdict', id, verdict });
  }

  door(door = 'proxy', barrel = 'one') {
    const socket = net.connect(join(this.folder, barrel, door)).on('error', () => {});
    this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket)));
    return socket;
  }

  /** Sends CONNECT. The socket's `answer` is the proxy's. */
  async connect(authority, barrel) {
    const socket = this.door('proxy', barrel);
    socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n\r\n`);
    socket.answer = String((await once(socket, 'data'))[0]);
    return socket;
  }

  /** A TLS connection to `host`, by CONNECT or transparently. Other options go to `tls.connect`. */
  async secure(host, { transparent = false, barrel = 'one', port = 443, ...options } = {}) {
    const socket = transparent ? this.door('https', barrel) : await this.connect(`${host}:${port}`, barrel);
    const secured = tls.connect({ socket, host, servername: net.isIP(host) ? '' : host, ca: this.ca, ...options });
    await once(secured, 'secureConnect');
    return secured.on('error', () => {});
  }

  async http2(host, options) {
    const socket = await this.secure(host, { ...options, ALPNProtocols: ['h2'] });
    return http2.connect(`https://${host}`, { createConnection: () => socket }).on('error', () => {});
  }

  dropClients() {
    for (const socket of this.#sockets) socket.destroy();
  }

  close() {
    clearInterval(this.heartbeat);
    this.dropClients();
    this.child.kill('SIGKILL');
    rmSync(this.folder, { recursive: true, force: true });
  }
}
