/** Git's pack format, which is the one way to hand it many trees and blobs in a single call. */
import { createHash } from 'node:crypto';
import { deflateSync } from 'node:zlib';
import type { Pause } from './pause.ts';

export interface GitObject {
  type: 'tree' | 'blob';
  bytes: Buffer;
}

const TYPE_CODES = { tree: 2, blob: 3 };

function headerOf({ type, bytes }: GitObject): Buffer {
  const header = [(TYPE_CODES[type] << 4) | (bytes.length & 15)];
  for (let rest = bytes.length >>> 4; rest > 0; rest >>>= 7) {
    header[header.length - 1]! |= 128;
    header.push(rest & 127);
  }
  return Buffer.from(header);
}

export async function packOf(objects: GitObject[], level: number, pause: Pause): Promise<Buffer> {
  const head = Buffer.from('PACK\0\0\0\x02\0\0\0\0', 'latin1');
  head.writeUInt32BE(objects.length, 8);
  const parts: Buffer[] = [head];
  for (const object of objects) {
    // The result keeps its whole chunk alive, and the default is 16 KB.
    const chunkSize = Math.min(object.bytes.length + 128, 65_536);
    parts.push(headerOf(object), deflateSync(object.bytes, { level, chunkSize }));
    await pause();
  }
  const body = Buffer.concat(parts);
  return Buffer.concat([body, createHash('sha1').update(body).digest()]);
}
