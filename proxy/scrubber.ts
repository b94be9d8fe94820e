import { Transform } from 'node:stream';
import type { Redaction } from './secrets.ts';

// A shorter prefix of a secret is not held back, so that a stream which happens to end in "s" is not delayed.
const MIN_HELD_PREFIX = 4;
const EMPTY = Buffer.alloc(0);

/** Takes secrets out of a byte stream, however it is split into chunks, and keeps its length. */
export class Scrubber {
  /** The end of the input so far, where that could be the start of a secret. */
  #tail: Buffer = EMPTY;
  #tailSent = 0;

  constructor(private readonly redactions: Redaction[]) {}

  /** Only before the response has begun. */
  add(redactions: Redaction[]): void {
    this.redactions.push(...redactions);
  }

  text(text: string): string {
    for (const { real, replacement } of this.redactions)
      if (text.includes(real)) text = text.split(real).join(replacement);
    return text;
  }

  push(chunk: Buffer): Buffer {
    let bytes = this.#tail.length > 0 ? Buffer.concat([this.#tail, chunk]) : chunk;
    for (const { bytes: real, replacement } of this.redactions) {
      for (let at = bytes.indexOf(real); at !== -1; at = bytes.indexOf(real, at + real.length)) {
        if (bytes === chunk) bytes = Buffer.from(chunk);
        bytes.write(replacement, at, 'latin1');
      }
    }
    let partial = 0;
    for (const { real } of this.redactions) partial = Math.max(partial, partialMatch(bytes, real));
    const from = this.#tailSent;
    const until = Math.max(from, partial >= MIN_HELD_PREFIX ? bytes.length - partial : bytes.length);
    this.#tail = partial > 0 ? Buffer.from(bytes.subarray(bytes.length - partial)) : EMPTY;
    this.#tailSent = Math.max(0, until - (bytes.length - partial));
    return until - from === bytes.length ? bytes : bytes.subarray(from, until);
  }

  flush(): Buffer {
    return this.#tailSent > 0 ? this.#tail.subarray(this.#tailSent) : this.#tail;
  }

  asStream(): Transform {
    return new Transform({
      transform: (chunk: Buffer, _encoding, done) => done(null, this.push(chunk)),
      flush: (done) => done(null, this.flush()),
    });
  }
}

/** The length of the longest suffix of `bytes` that is a proper prefix of `secret`. */
function partialMatch(bytes: Buffer, secret: string): number {
  const first = secret.charCodeAt(0);
  for (let at = Math.max(0, bytes.length - secret.length + 1); at < bytes.length; at++) {
    if (bytes[at] === first && secret.startsWith(bytes.toString('latin1', at))) return bytes.length - at;
  }
  return 0;
}
