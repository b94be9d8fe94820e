import { Writable } from 'node:stream';

const KEPT_CHARACTERS = 4096;

/** Keeps the end of what a command prints, for an error message. */
export class OutputTail extends Writable {
  #text = '';

  constructor(private readonly onOutput?: (text: string) => void) {
    super();
  }

  get text(): string {
    return this.#text.trimEnd();
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    this.#text = (this.#text + chunk.toString()).slice(-KEPT_CHARACTERS);
    this.onOutput?.(this.text);
    done();
  }
}
