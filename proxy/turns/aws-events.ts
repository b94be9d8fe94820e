import type { ResponseReader } from './response-reader.ts';

const PRELUDE_BYTES = 12;
const CHECKSUM_BYTES = 4;
const MAX_EVENT_BYTES = 1024 * 1024;
/** InvokeModel wraps the model's own event in base64. Converse sends its events as they are. */
const WRAPPED = /"bytes"\s*:\s*"([^"]*)"/;

/** Unpacks Bedrock's `application/vnd.amazon.eventstream`. An event of over 1 MB, which has no counts, is skipped. */
export class AwsEvents {
  #parts: Buffer[] = [];
  #size = 0;
  /** How much must have arrived before there is anything to read. */
  #needed = PRELUDE_BYTES;
  #toSkip = 0;

  constructor(private readonly reader: Pick<ResponseReader, 'push' | 'failed'>) {}

  push(chunk: Buffer): void {
    const skipped = Math.min(this.#toSkip, chunk.length);
    this.#toSkip -= skipped;
    if (skipped === chunk.length) return;
    this.#size += chunk.length - skipped;
    this.#parts.push(chunk.subarray(skipped));
    if (this.#size < this.#needed) return;
    let bytes = Buffer.concat(this.#parts);
    for (this.#needed = PRELUDE_BYTES; bytes.length >= PRELUDE_BYTES;) {
      const length = Math.max(bytes.readUInt32BE(0), PRELUDE_BYTES + CHECKSUM_BYTES);
      if (length > MAX_EVENT_BYTES) this.#toSkip = Math.max(0, length - bytes.length);
      else if (length <= bytes.length) this.#read(bytes.subarray(0, length));
      else {
        this.#needed = length;
        break;
      }
      bytes = bytes.subarray(length);
    }
    [this.#parts, this.#size] = [[bytes], bytes.length];
  }

  #read(event: Buffer): void {
    const headersEnd = PRELUDE_BYTES + event.readUInt32BE(4);
    const headers = event.subarray(PRELUDE_BYTES, headersEnd);
    if (headers.includes(':exception-type') || headers.includes(':error-code')) this.reader.failed = true;
    const payload = event.subarray(headersEnd, -CHECKSUM_BYTES);
    const wrapped = WRAPPED.exec(payload.toString('latin1'))?.[1];
    this.reader.push(wrapped ? Buffer.from(wrapped, 'base64') : payload);
  }
}
