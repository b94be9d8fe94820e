/** A barrel of the MemoryRuntime: its spec, and a stand-in for its helper. Nothing is mounted or isolated. */
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { onLines, sendLine } from '../../../src/streams/lines.ts';
import { serveSession } from './session.ts';

const RETRY_MS = 50;

export class MemoryBarrel {
  /** What `addLiveMounts` was given. */
  liveMounts = [];
  hasEnded = false;
  /** Whether it was stopped with no time to save its state. */
  killed = false;
  #sockets = new Set();
  #commands = [];
  #server;
  #announceEnd;

  constructor(spec, root, directory) {
    const { key, name, tool, workspace, task, specHash } = spec;
    const addresses = { proxyAddress: { directory }, helperAddress: { socket: join(directory, 'sessions') } };
    this.spec = spec;
    this.running = { key, name, tool, workspace, task, specHash, names: {}, ...addresses };
    this.ended = new Promise((resolve) => (this.#announceEnd = resolve));
    this.#server = net.createServer((socket) => this.#commands.push(serveSession(this.#own(socket), spec, root)));
    mkdirSync(directory);
  }

  /** The host's folder that is the barrel's home. */
  get home() {
    return this.spec.mounts.find(({ target }) => target === '/home/user').source;
  }

  async boot() {
    await once(this.#server.listen(this.running.helperAddress.socket), 'listening');
    this.#keepConnected();
  }

  async end({ killed = false, lastWords = '' } = {}) {
    Object.assign(this, { hasEnded: true, killed });
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
    await Promise.all(this.#commands);
    this.#announceEnd(lastWords);
  }

  /** A connection to one of the proxy's sockets for this barrel. */
  connect(name) {
    return this.#own(net.connect(join(this.running.proxyAddress.directory, name)));
  }

  #own(socket) {
    this.#sockets.add(socket);
    return socket.on('error', () => {}).on('close', () => this.#sockets.delete(socket));
  }

  #openChannel(header) {
    const socket = this.connect('host');
    sendLine(socket, header);
    return socket;
  }

  /** Every port of the barrel has a server, which says the port's number. */
  #keepConnected() {
    if (this.hasEnded) return;
    const host = this.#openChannel({ to: 'helper' }).on('close', () =>
      setTimeout(() => this.#keepConnected(), RETRY_MS),
    );
    onLines(host, Infinity, ({ type, serial, id, port }) => {
      if (type === 'settings') sendLine(host, { type: 'applied', serial, taken: [] });
      else if (type === 'dial') this.#openChannel({ to: 'dial', id }).end(`port ${port}`).resume();
    });
  }
}
