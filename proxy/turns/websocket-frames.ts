const FIRST_CONTROL_OPCODE = 8;

export interface MessageListener {
  start(): void;
  data(chunk: Buffer): void;
  end(): void;
}

/** Follows the messages in one direction of a WebSocket that has no extensions, without keeping any. */
export class WebSocketFrames {
  #header: number[] = [];
  #left = 0;
  #offset = 0;
  #mask?: number[];
  #isData = false;
  #isFinal = false;

  constructor(private readonly listener: MessageListener) {}

  /** Whether a frame of the proxy's own could be sent now. */
  get isBetweenFrames(): boolean {
    return this.#left === 0 && this.#header.length === 0;
  }

  /** Whether this byte, if it came next, would begin a message. */
  startsMessage(byte: number): boolean {
    return this.isBetweenFrames && (byte & 0x0f) !== 0 && (byte & 0x0f) < FIRST_CONTROL_OPCODE;
  }

  /** Reads to the end of one frame at most, and returns how many bytes that took. */
  readFrame(chunk: Buffer): number {
    let at = 0;
    while (this.#left === 0) {
      if (at === chunk.length) return at;
      this.#header.push(chunk[at++]!);
      if (this.#readHeader()) break;
    }
    const payload = chunk.subarray(at, at + this.#left);
    this.#left -= payload.length;
    if (this.#isData && payload.length > 0) this.listener.data(this.#unmasked(payload));
    if (this.#isData && this.#isFinal && this.#left === 0) this.listener.end();
    return at + payload.length;
  }

  /** False while the header is incomplete. */
  #readHeader(): boolean {
    const [first = 0, second = 0] = this.#header;
    const lengthBytes = { 126: 2, 127: 8 }[second & 0x7f] ?? 0;
    const maskBytes = second & 0x80 ? 4 : 0;
    if (this.#header.length < 2 + lengthBytes + maskBytes) return false;
    const length = this.#header.slice(2, 2 + lengthBytes).reduce((sum, byte) => sum * 256 + byte, 0);
    this.#left = lengthBytes ? length : second & 0x7f;
    this.#mask = maskBytes ? this.#header.slice(-maskBytes) : undefined;
    [this.#isData, this.#isFinal] = [(first & 0x0f) < FIRST_CONTROL_OPCODE, first >= 0x80];
    [this.#header, this.#offset] = [[], 0];
    if (this.#isData && (first & 0x0f) !== 0) this.listener.start();
    return true;
  }

  #unmasked(payload: Buffer): Buffer {
    const mask = this.#mask;
    if (!mask) return payload;
    const bytes = Buffer.allocUnsafe(payload.length);
    for (let at = 0, offset = this.#offset; at < bytes.length; at++) bytes[at] = payload[at]! ^ mask[offset++ & 3]!;
    this.#offset = (this.#offset + bytes.length) & 3;
    return bytes;
  }
}

/** A server's message of under 64 KB, and then the frame that closes the socket. */
export function lastMessage(text: string): Buffer {
  const payload = Buffer.from(text);
  const length = payload.length < 126 ? [payload.length] : [126, payload.length >> 8, payload.length & 0xff];
  return Buffer.concat([Buffer.from([0x81, ...length]), payload, Buffer.from([0x88, 0])]);
}
