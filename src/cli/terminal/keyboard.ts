import { closeSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { ReadStream } from 'node:tty';

/**
 * The user's keys, in raw mode. It has a stream of its own each time that it is taken: while one that was ever raw is
 * open, Node.js sets the terminal's mode as it exits, which stops a job in the background.
 */
export class Keyboard {
  #stream?: ReadStream;

  constructor(private readonly keys: Writable) {}

  take(): void {
    this.#stream = new ReadStream(0).on('error', () => this.keys.end());
    this.#stream.setRawMode(true).pipe(this.keys);
  }

  release(): void {
    this.#stream?.unpipe(this.keys).setRawMode(false).destroy();
    this.#stream = undefined;
  }

  close(): void {
    if (this.#stream) this.release();
    // In the background. Where Node.js may not open the terminal anew, as after `su`, it has used this descriptor.
    else process.once('exit', () => closeSync(0));
  }
}
