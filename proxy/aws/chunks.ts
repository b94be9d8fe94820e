/** An `aws-chunked` body whose chunks are signed, each after the one before. It keeps its length when signed anew. */
import { Readable } from 'node:stream';
import { LIMITS } from '../../src/protocol/limits.ts';
import { mismatch, unsupported } from './error.ts';
import { ALGORITHM } from './signature.ts';
import { sha256Hex, type Signer } from './signer.ts';

const MAX_LINE_BYTES = 128;
const MAX_TRAILER_BYTES = 16 * 1024;
const EMPTY_HASH = sha256Hex('');
const CHUNK_LINE = /^([0-9a-fA-F]{1,16});chunk-signature=([0-9a-f]{64})\r\n/;
const TRAILERS = /^([^]*)x-amz-trailer-signature: ?([0-9a-f]{64})[\r\n]*$/;

export const hasSignedChunks = (payload: string): boolean =>
  /^STREAMING-AWS4-HMAC-SHA256-PAYLOAD(-TRAILER)?$/.test(payload);

/** A signer, and the last signature that it made. */
export interface Chain {
  signer: Signer;
  previous: string;
}

class ByteReader {
  #rest: Buffer = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Buffer>) {}

  /** The next bytes, which are fewer than `count` only at the end. */
  async peek(count: number): Promise<Buffer> {
    const parts = [this.#rest];
    for (let size = this.#rest.length; size < count;) {
      const next = await this.chunks.next();
      if (next.done) break;
      size += next.value.length;
      parts.push(next.value);
    }
    if (parts.length > 1) this.#rest = Buffer.concat(parts);
    return this.#rest.subarray(0, count);
  }

  skip(count: number): void {
    this.#rest = this.#rest.subarray(count);
  }
}

async function* signChunks(source: Readable, client: Chain, real: Chain): AsyncGenerator<Buffer> {
  const chunks = source.iterator({ destroyOnReturn: false }) as AsyncIterator<Buffer>;
  const reader = new ByteReader(chunks);
  const replace = async (given: string, kind: string, ...hashes: string[]): Promise<string> => {
    for (const chain of [client, real])
      chain.previous = await chain.signer.signLines(`${ALGORITHM}-${kind}`, chain.previous, ...hashes);
    if (given !== client.previous) throw mismatch('The signature of a chunk');
    return real.previous;
  };
  try {
    for (let size = -1; size !== 0;) {
      const [line, digits = '', given = ''] =
        CHUNK_LINE.exec((await reader.peek(MAX_LINE_BYTES)).toString('latin1')) ?? [];
      if (!line) throw unsupported('Its body is not in the aws-chunked encoding.');
      reader.skip(line.length);
      size = parseInt(digits, 16);
      if (size > LIMITS.awsChunkBytes) throw unsupported(`A signed chunk is over ${LIMITS.awsChunkBytes} bytes.`);
      const data = await reader.peek(size && size + 2);
      if (size > 0 && data.toString('latin1', size) !== '\r\n') throw unsupported('A chunk of its body is cut short.');
      reader.skip(data.length);
      const signature = await replace(given, 'PAYLOAD', EMPTY_HASH, sha256Hex(data.subarray(0, size)));
      yield Buffer.concat([Buffer.from(line.replace(given, signature)), data]);
    }
    const rest = (await reader.peek(MAX_TRAILER_BYTES)).toString('latin1');
    const [, fields = '', given] = TRAILERS.exec(rest) ?? [];
    if (rest.length === MAX_TRAILER_BYTES || (!given && rest.trim())) throw unsupported('Its trailers are malformed.');
    const lines = fields.split(/[\r\n]+/).filter(Boolean);
    const hash = sha256Hex(Buffer.from(lines.map((line) => `${line}\n`).join(''), 'latin1'));
    yield Buffer.from(given ? rest.replace(given, await replace(given, 'TRAILER', hash)) : rest, 'latin1');
  } finally {
    await chunks.return?.();
    source.resume();
  }
}

/** It holds one chunk at a time, and passes on none whose signature is wrong. */
export const withChunksSignedAnew = (source: Readable, client: Chain, real: Chain): Readable =>
  Readable.from(signChunks(source, client, real), { objectMode: false });
