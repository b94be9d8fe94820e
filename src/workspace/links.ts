/** Looking at paths that a barrel may have laid out. */
import { closeSync, constants, fstatSync, openSync, readFileSync, readlinkSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { statNoFollow } from '../files/untrusted.ts';

const MAX_LINKS = 40;
const MAX_POINTER_BYTES = 1024 * 1024;

export interface Trace {
  /** Where the path leads, with no link in it. It need not exist. */
  real: string;
  /** The links on the way. */
  links: string[];
}

/** Resolves `path` from the folder `base` as the kernel would, where `..` after a link is not a matter of text. */
export function trace(base: string, path: string): Trace {
  const ahead = (isAbsolute(path) ? path : `${base}/${path}`).split('/');
  const links: string[] = [];
  let real = '/';
  for (let name = ahead.shift(); name !== undefined; name = ahead.shift()) {
    real = join(real, name);
    if (links.length === MAX_LINKS || !look(real)?.isSymbolicLink()) continue;
    links.push(real);
    const target = readlinkSync(real);
    ahead.unshift(...target.split('/'));
    real = isAbsolute(target) ? '/' : dirname(real);
  }
  return { real, links };
}

/** Undefined also for a path that is too long, loops, or lies in a folder that is closed to the user. */
export function look(path: string): ReturnType<typeof statNoFollow> {
  try {
    return statNoFollow(path);
  } catch {
    return undefined;
  }
}

/** One of git's small files, as git reads it. Undefined for a link, a pipe, a huge file or none. */
export function readGitFile(path: string): string | undefined {
  let descriptor: number;
  try {
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOFOLLOW);
  } catch {
    return undefined;
  }
  try {
    const stats = fstatSync(descriptor);
    if (!stats.isFile() || stats.size > MAX_POINTER_BYTES) return undefined;
    return readFileSync(descriptor, 'utf8').replace(/[\r\n]+$/, '');
  } finally {
    closeSync(descriptor);
  }
}
