import type { Readable, Writable } from 'node:stream';
import type { ServerChannel } from 'ssh2';

const NO_PENDING_WRITE = { _chunk: undefined, _chunkcb: undefined, _chunkErr: undefined, _chunkcbErr: undefined };

/**
 * Writes to a channel a chunk at a time. When the client's window opens, ssh2 1.17 resumes only one of stdout and
 * stderr, and repeats a chunk that stalled earlier. So only one write is pending at a time, and ssh2's record of it is
 * then cleared.
 */
export class Output {
  #queue = Promise.resolve();
  #closed = false;
  #release?: () => void;

  constructor(private readonly channel: ServerChannel) {}

  pipe(source: Readable, target: Writable): void {
    source.on('data', (chunk: Buffer) => {
      source.pause();
      this.#queue = this.#queue.then(() => this.#write(target, chunk)).then(() => void source.resume());
    });
  }

  /** Resolves when all that was read so far has been sent. */
  flushed(): Promise<void> {
    return this.#queue;
  }

  /** The client is gone: what follows is dropped, since the library would never call back. */
  close(): void {
    this.#closed = true;
    this.#release?.();
  }

  async #write(target: Writable, chunk: Buffer): Promise<void> {
    if (this.#closed || !target.writable) return;
    await new Promise<void>((resolve) => {
      this.#release = resolve;
      target.write(chunk, () => resolve());
    });
    Object.assign(this.channel, NO_PENDING_WRITE);
  }
}
