/**
 * A snapshot's file: a tar archive, then one block with the archive's SHA-256, which tar ignores. The first release
 * wrote no such block. tar itself accepts an archive that was cut between two files, so this checks the whole of it.
 */
import { createHash } from 'node:crypto';
import { readSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';

const BLOCK = 512;
const CHUNK = 1024 * 1024;
const TRAILER = /^cooper-snapshot sha256 ([0-9a-f]{64})\n/;
/** Headers that describe the next entry: long names, and pax attributes. */
const METADATA = ['L', 'K', 'x', 'g'];

/** Its message completes the sentence "The snapshot …". */
export class DamagedArchive extends Error {}

export function trailerFor(sha256: string): Buffer {
  const block = Buffer.alloc(BLOCK);
  block.write(`cooper-snapshot sha256 ${sha256}\n`);
  return block;
}

/** Returns the length of the tar archive in the file. */
export async function verifyArchive(file: FileHandle): Promise<number> {
  const { size } = await file.stat();
  if (size === 0) throw new DamagedArchive('is empty');
  const sha256 = TRAILER.exec(readAt(file, Math.max(0, size - BLOCK), BLOCK).toString('latin1'))?.[1];
  const length = sha256 ? size - BLOCK : size;
  const end = endOfEntries(file, length);
  if (length - end < 2 * BLOCK) throw new DamagedArchive('is cut short');
  for await (const chunk of chunksOf(file, end, length))
    if (!isZero(chunk)) throw new DamagedArchive(`is damaged after byte ${end}`);
  if (sha256 && sha256 !== (await hashOf(file, length))) throw new DamagedArchive('does not match its checksum');
  return length;
}

export async function hashOf(file: FileHandle, length: number): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of chunksOf(file, 0, length)) hash.update(chunk);
  return hash.digest('hex');
}

export async function* chunksOf(file: FileHandle, start: number, end: number): AsyncGenerator<Buffer> {
  for (let at = start; at < end;) {
    const chunk = Buffer.allocUnsafe(Math.min(CHUNK, end - at));
    const { bytesRead } = await file.read(chunk, 0, chunk.length, at);
    if (bytesRead === 0) throw new DamagedArchive('is cut short');
    at += bytesRead;
    yield chunk.subarray(0, bytesRead);
  }
}

/** Walks the headers, and returns where the zero blocks that end an archive begin. */
function endOfEntries(file: FileHandle, length: number): number {
  const notAHome = new DamagedArchive("is not a tar archive of a barrel's home");
  let sawHome = false;
  let paxSize: number | undefined;
  for (let at = 0; ;) {
    if (at + BLOCK > length) throw at === 0 ? notAHome : new DamagedArchive('is cut short');
    const header = readAt(file, at, BLOCK);
    if (isZero(header)) {
      if (!sawHome) throw notAHome;
      return at;
    }
    let size = numberIn(header.subarray(124, 136));
    if (!hasValidChecksum(header) || !(size >= 0))
      throw at === 0 ? notAHome : new DamagedArchive(`is damaged at byte ${at}`);
    const type = header.toString('latin1', 156, 157);
    if (type === 'x') {
      // In the pax format, a file of 8 GB or more has its size here.
      const stated = /(?:^|\n)\d+ size=(\d+)\n/.exec(readAt(file, at + BLOCK, Math.min(size, CHUNK)).toString());
      paxSize = stated ? Number(stated[1]) : undefined;
    } else if (!METADATA.includes(type)) {
      // `tar -c .` puts the folder itself first.
      if (!sawHome && header.toString('latin1', 0, 3) !== './\0') throw notAHome;
      [sawHome, size, paxSize] = [true, paxSize ?? size, undefined];
    }
    at += BLOCK + Math.ceil(size / BLOCK) * BLOCK;
  }
}

/** The sum of its bytes, with the checksum's own field counted as spaces. */
function hasValidChecksum(header: Buffer): boolean {
  const sum = header.reduce((total, byte, index) => total + (index >= 148 && index < 156 ? 32 : byte), 0);
  return sum === numberIn(header.subarray(148, 156));
}

/** Octal digits, or GNU's base 256 if the first bit is set. */
function numberIn(field: Buffer): number {
  if (field[0]! & 0x80) return field.subarray(1).reduce((value, byte) => value * 256 + byte, 0);
  return parseInt(field.toString('latin1'), 8);
}

const isZero = (bytes: Buffer): boolean => bytes.every((byte) => byte === 0);

function readAt(file: FileHandle, position: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  return bytes.subarray(0, readSync(file.fd, bytes, 0, length, position));
}
