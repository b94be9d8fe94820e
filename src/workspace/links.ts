/** Inspects paths that a barrel may have laid out, without following its links blindly. */
import { closeSync, constants, fstatSync, openSync, readFileSync, readlinkSync, type Stats } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { codeOf } from '../errors.ts';
import { statNoFollow } from '../files/untrusted.ts';

const MAX_LINKS = 40;
const MAX_GIT_FILE_BYTES = 1024 * 1024;

const MISSING = ['ENOENT', 'ENOTDIR'];
/** No permission, a link loop, a path that is too long or holds a NUL, or a dead network mount. */
const UNREACHABLE = ['EACCES', 'EPERM', 'ELOOP', 'ENAMETOOLONG', 'ERR_INVALID_ARG_VALUE', 'ENOTCONN', 'ESTALE'];

export const isMissing = (error: unknown): boolean => MISSING.includes(codeOf(error) ?? '');

/** Whether the path itself is at fault. Other errors, such as EMFILE or EIO, say nothing about what is there. */
export const isUnreachable = (error: unknown): boolean => UNREACHABLE.includes(codeOf(error) ?? '');

export interface ResolvedPath {
  /** Where the path leads, with no link in it. It need not exist. */
  real: string;
  /** The links on the way. */
  links: string[];
}

/** Resolves `path` from the folder `base` as the kernel would: `..` after a link is the parent of the link's target. */
export function resolveLinks(base: string, path: string): ResolvedPath {
  const remaining = (isAbsolute(path) ? path : `${base}/${path}`).split('/');
  const links: string[] = [];
  let real = '/';
  for (let name = remaining.shift(); name !== undefined; name = remaining.shift()) {
    real = join(real, name);
    if (links.length === MAX_LINKS || !tryStat(real)?.isSymbolicLink()) continue;
    links.push(real);
    const target = readlinkSync(real);
    remaining.unshift(...target.split('/'));
    real = isAbsolute(target) ? '/' : dirname(real);
  }
  return { real, links };
}

/** `lstat`, but undefined for a path that is missing or unreachable. */
export function tryStat(path: string): Stats | undefined {
  try {
    return statNoFollow(path);
  } catch (error) {
    if (isUnreachable(error)) return undefined;
    throw error;
  }
}

/**
 * Changes when the file is replaced, and not when it is edited. It includes the creation time, because a second
 * `git config` often gets the first file's inode number back.
 */
export const identityOf = (stats: Stats | undefined): string | undefined =>
  stats && `${stats.ino}:${stats.birthtimeMs}`;

/** One of git's small files, as git reads it. Undefined for a link, a pipe, a socket, a huge file or none. */
export function readGitFile(path: string): string | undefined {
  if (!tryStat(path)?.isFile()) return undefined;
  let descriptor: number;
  try {
    // The flags and the second check cover a file that is swapped after the first.
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW);
  } catch (error) {
    if (isMissing(error) || isUnreachable(error)) return undefined;
    throw error;
  }
  try {
    const stats = fstatSync(descriptor);
    if (!stats.isFile() || stats.size > MAX_GIT_FILE_BYTES) return undefined;
    return readFileSync(descriptor, 'utf8').replace(/[\r\n]+$/, '');
  } finally {
    closeSync(descriptor);
  }
}
