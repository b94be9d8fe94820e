/** A file's name need not be UTF-8, so paths are held with one character for each byte. They also sort as git's do. */
export type RawPath = string;

export const bytesOf = (path: RawPath): Buffer => Buffer.from(path, 'latin1');
export const toRaw = (text: string): RawPath => Buffer.from(text).toString('latin1');
/** For messages and patterns. It loses the bytes that are not UTF-8. */
export const toText = (path: RawPath): string => bytesOf(path).toString();

export const isAtOrBelow = (path: string, folder: string): boolean => path === folder || path.startsWith(`${folder}/`);

export const byteOrder = (one: RawPath, other: RawPath): number => (one < other ? -1 : one > other ? 1 : 0);
