/** A file as git would store it. */
import { createHash } from 'node:crypto';
import { closeSync, constants, fstatSync, openSync, readFileSync, readlinkSync } from 'node:fs';
import { UserError } from '../../errors.ts';
import { MAX_CHANGE_BYTES } from '../../protocol/git.ts';
import { tryStat } from '../links.ts';

export interface Content {
  kind: 'file' | 'executable' | 'link';
  /** For a link, its target. */
  bytes: Buffer;
}

export const MODES = { file: '100644', executable: '100755', link: '120000' };

/** `length` is that of the repository's ids in hex: 40, or 64 for SHA-256. */
export const objectId = (type: string, bytes: Buffer, length: number): string =>
  createHash(length === 64 ? 'sha256' : 'sha1')
    .update(`${type} ${bytes.length}\0`)
    .update(bytes)
    .digest('hex');

/** The ids that git could have for it: as it is, and with the line endings that `autocrlf` takes out. */
export function blobIds({ bytes }: Content, length: number): string[] {
  const withLf = Buffer.from(bytes.toString('latin1').replaceAll('\r\n', '\n'), 'latin1');
  return [bytes, ...(withLf.length < bytes.length ? [withLf] : [])].map((one) => objectId('blob', one, length));
}

export const sameContent = (one: Content | undefined, other: Content | undefined): boolean =>
  one && other ? one.kind === other.kind && one.bytes.equals(other.bytes) : one === other;

/** Undefined if nothing is there, or a folder. It follows no link at the end of the path. */
export function readContent(path: string): Content | undefined {
  const stats = tryStat(path);
  if (!stats || stats.isDirectory()) return undefined;
  if (stats.isSymbolicLink()) return { kind: 'link', bytes: readlinkSync(path, 'buffer') };
  const descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW);
  try {
    const opened = fstatSync(descriptor);
    if (!opened.isFile() || opened.size > MAX_CHANGE_BYTES)
      throw new UserError(`${path} is not an ordinary file of up to 64 MB. Ask the user to change it.`);
    return { kind: opened.mode & 0o100 ? 'executable' : 'file', bytes: readFileSync(descriptor) };
  } finally {
    closeSync(descriptor);
  }
}
