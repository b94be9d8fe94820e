import { closeSync, constants, fstatSync, openSync, readFileSync } from 'node:fs';
import { codeOf, UserError } from '../errors.ts';

export const MAX_TEXT_BYTES = 1024 * 1024;

/** The one place where a file that a person wrote becomes text. Undefined when there is no such file. */
export function readText(file: string, { followLink = true } = {}): string | undefined {
  let descriptor: number;
  try {
    // Non-blocking, so that a named pipe in the file's place cannot hang the reader.
    descriptor = openSync(file, constants.O_RDONLY | constants.O_NONBLOCK | (followLink ? 0 : constants.O_NOFOLLOW));
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    if (codeOf(error) === 'ELOOP') throw new UserError(`${file} is a link. Replace it with the file itself.`);
    throw error;
  }
  try {
    const stats = fstatSync(descriptor);
    if (!stats.isFile()) throw new UserError(`${file} is not a regular file. Move it away.`);
    if (stats.size > MAX_TEXT_BYTES) throw new UserError(`${file} is over the limit of 1 MB. Make it smaller.`);
    return decodeText(readFileSync(descriptor), file);
  } finally {
    closeSync(descriptor);
  }
}

/** UTF-8 or UTF-16, with or without a byte-order mark. Every line comes out ending in `\n`. */
export function decodeText(bytes: Buffer, file: string): string {
  const big = (bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes[1] !== 0);
  const little = (bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0);
  const encoding = big ? 'utf-16be' : little ? 'utf-16le' : 'utf-8';
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const line = new TextDecoder(encoding).decode(bytes).split('\ufffd')[0]!.split('\n').length;
    throw new UserError(`${file}, line ${line}: the text is not valid ${encoding.toUpperCase()}. Save it as UTF-8.`);
  }
  if (text.includes('\0')) throw new UserError(`${file} is not UTF-8 or UTF-16 text. Save it as UTF-8.`);
  return text
    .replace(/^\ufeff+/, '')
    .replace(/\r+\n?/g, (end) => (end.endsWith('\n') ? '\n' : '\n'.repeat(end.length)));
}
