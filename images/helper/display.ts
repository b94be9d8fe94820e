import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readSync, rmSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { DISPLAY, XAUTHORITY } from '../../src/protocol/barrel-paths.ts';
import { ignore, splice } from '../../src/streams/splice.ts';
import { callBridge } from './bridge-call.ts';

const SOCKET = `/tmp/.X11-unix/X${DISPLAY}`;
const SELECTION_TIMEOUT_MS = 2000;

/**
 * The barrel's X display, and the staged image as its clipboard. Xvfb takes more memory than all the rest of an idle
 * barrel, so it starts when the first client connects, and then takes over the socket.
 */
export class Display {
  readonly #env = { ...process.env, DISPLAY: `:${DISPLAY}`, XAUTHORITY };
  #started?: Promise<void>;
  #running = false;
  #staged = false;
  #xclip?: ChildProcess;
  #takingSelection = Promise.resolve();

  constructor() {
    writeFileSync(XAUTHORITY, authorityFile(), { mode: 0o600 });
    this.#listenUntilFirstClient();
  }

  setStaged(staged: boolean): void {
    this.#staged = staged;
    this.#takingSelection = this.#takingSelection.then(() => this.#takeSelection()).catch(console.error);
  }

  #listenUntilFirstClient(): void {
    // This display number is Cooper's, so its socket and lock can only be left from an earlier run.
    rmSync(SOCKET, { force: true });
    const server = net.createServer((client) => {
      client.on('error', ignore);
      (this.#started ??= this.#start()).then(
        () => splice(client, net.connect(SOCKET)),
        (error: unknown) => {
          console.error(error);
          client.destroy();
        },
      );
    });
    server.listen(SOCKET).on('error', console.error);
  }

  async #start(): Promise<void> {
    rmSync(`/tmp/.X${DISPLAY}-lock`, { force: true });
    const args = [`:${DISPLAY}`, '-screen', '0', '1920x1080x24', '-auth', XAUTHORITY, '-nolisten', 'tcp', '-noreset'];
    const server = spawn('Xvfb', [...args, '-displayfd', '1'], { stdio: ['ignore', 'pipe', 'ignore'] });
    const ended = once(server, 'exit').then(() => {
      [this.#started, this.#running] = [undefined, false];
      this.#listenUntilFirstClient();
      throw new Error('Xvfb ended');
    });
    await Promise.race([once(server.stdout, 'data'), ended]);
    this.#running = true;
    this.setStaged(this.#staged);
    await this.#takingSelection;
  }

  async #takeSelection(): Promise<void> {
    this.#xclip?.kill();
    if (!this.#running || !this.#staged) return;
    const { status, body } = await callBridge('GET', '/clipboard/image');
    if (status !== 200) return;
    const xclip = spawn('xclip', ['-quiet', '-selection', 'clipboard', '-t', 'image/png', '-i'], { env: this.#env });
    this.#xclip = xclip.on('error', console.error);
    xclip.stdin.on('error', ignore).end(body);
    // xclip prints a line just before it takes the selection.
    await Promise.race([once(xclip.stderr, 'data').then(() => sleep(30)), sleep(SELECTION_TIMEOUT_MS)]);
  }
}

/** One entry, for any address, with a fresh MIT-MAGIC-COOKIE-1. */
function authorityFile(): Buffer {
  const cookie = Buffer.alloc(16);
  const random = openSync('/dev/urandom', 'r');
  readSync(random, cookie);
  closeSync(random);
  const fields = [Buffer.alloc(0), Buffer.from(String(DISPLAY)), Buffer.from('MIT-MAGIC-COOKIE-1'), cookie];
  return Buffer.concat([
    Buffer.from([0xff, 0xff]),
    ...fields.flatMap((field) => [Buffer.from([0, field.length]), field]),
  ]);
}
