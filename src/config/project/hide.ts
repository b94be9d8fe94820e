/** Finds the paths that a project's `hide` matches. */
import type { Dirent } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { join, relative } from 'node:path';
import picomatch from 'picomatch';
import { codeOf, messageOf, UserError } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import { printable } from '../../text/printable.ts';

export interface HiddenPath {
  /** An absolute path below the folder, with no link in it. */
  path: string;
  directory: boolean;
}

export interface HiddenSearch {
  paths: HiddenPath[];
  /** The folders in which a match could appear, shallow ones first. */
  searched: string[];
}

/** Both take a normalised path from the top of the folder. */
interface Pattern {
  matches(path: string, directory: boolean): boolean;
  couldMatchBelow(folder: string): boolean;
}

const MAX_HIDDEN = 500;
const CONCURRENT_READS = 64;
/** The entry was deleted, or replaced by a file or a link, since its folder was listed. */
const VANISHED = ['ENOENT', 'ENOTDIR', 'ELOOP'];

/** As in .gitignore: a name matches at any depth, a path from the top, and a final slash matches only folders. */
function compile(typed: string): Pattern {
  const foldersOnly = /\/(\*\*)?$/.test(typed);
  const glob = typed.replace(/\/$/, '').includes('/') ? typed.replace(/^\.?\/+|\/(\*\*)?$/g, '') : `**/${typed}`;
  const parts = glob.split('/').filter(Boolean);
  const matcher = (some: string[]): ((path: string) => boolean) =>
    picomatch(some.join('/').normalize(), { dot: true, noextglob: true, nocase: process.platform === 'darwin' });
  const whole = matcher(parts);
  // From this part on, the glob can match any number of folders. `prefixes` match the folders before it.
  const anyDepth = parts.findIndex((part) => /\*\*|[{}]/.test(part));
  const prefixes = parts.slice(0, anyDepth).map((_, index) => matcher(parts.slice(0, index + 1)));
  return {
    matches: (path, directory) => (directory || !foldersOnly) && whole(path),
    couldMatchBelow(folder) {
      const names = folder.split('/');
      const prefix = prefixes[names.length - 1];
      if (prefix) return prefix(folder);
      const hasPrefix = prefixes.at(-1)?.(names.slice(0, prefixes.length).join('/')) ?? true;
      return anyDepth !== -1 && hasPrefix && (names.at(-1) !== 'node_modules' || glob.includes('node_modules'));
    },
  };
}

/** Whether any of `globs` matches a path from the top of the folder. */
export function hideMatcher(globs: string[]): Pattern['matches'] {
  const patterns = globs.map(compile);
  return (path, directory) => patterns.some((pattern) => pattern.matches(path.normalize(), directory));
}

const notUtf8 = (path: string): UserError =>
  new UserError(`${printable(path)} has a name that is not UTF-8, so \`hide\` cannot be applied to it. Rename it.`);

/** Undefined for a folder that the user may not read. */
async function listFolder(folder: string, isTop: boolean): Promise<Dirent[] | undefined> {
  try {
    // The dot makes this fail also for a folder that can be listed but not entered.
    return await readdir(`${folder}/.`, { withFileTypes: true });
  } catch (error) {
    const code = codeOf(error) ?? '';
    if (!isTop && (code === 'EACCES' || code === 'EPERM')) return undefined;
    if (!isTop && VANISHED.includes(code)) return [];
    throw new UserError(
      printable(
        `${folder} cannot be searched for files to hide (${messageOf(error)}). Fix that, or remove the folder.`,
      ),
    );
  }
}

/** What a link points to, from the top of `root`. Undefined if that is outside, or the barrel cannot reach it either. */
async function linkTarget(root: string, link: string): Promise<HiddenPath | undefined> {
  try {
    const real = await realpath(join(root, link));
    const path = relative(root, real);
    if (!path || !isInside(real, root) || path.split('/').includes('.git')) return undefined;
    return { path, directory: (await stat(real)).isDirectory() };
  } catch (error) {
    if ([...VANISHED, 'EACCES', 'ENAMETOOLONG'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** Node.js decodes a name that is not UTF-8 into one that does not exist, so it could be neither searched nor masked. */
async function checkName(root: string, path: string): Promise<void> {
  await stat(join(root, path)).catch((error: unknown) => {
    throw codeOf(error) === 'ENOENT' ? notUtf8(join(root, path)) : error;
  });
}

/** What `hide` matches now. A matched link stands for what it points to, if that is in the folder. */
export async function searchHidden(folder: string, globs: string[]): Promise<HiddenSearch> {
  if (globs.length === 0) return { paths: [], searched: [] };
  const patterns = globs.map(compile);
  const matches = hideMatcher(globs);
  const root = await realpath(folder);
  /** Whether each match is a folder, by its path from the top. */
  const found = new Map<string, boolean>();
  const queue = [''];

  const search = async (parent: string): Promise<void> => {
    const entries = await listFolder(join(root, parent), parent === '');
    // A barrel could make an unreadable folder readable again, so one that cannot be searched is hidden whole.
    if (!entries) found.set(parent, true);
    for (const entry of entries ?? []) {
      if (entry.name === '.git') continue;
      const path = parent ? `${parent}/${entry.name}` : entry.name;
      if (entry.isSymbolicLink()) {
        const target = matches(path, true) ? await linkTarget(root, path) : undefined;
        if (target && matches(path, target.directory)) found.set(target.path, target.directory);
        continue;
      }
      if (matches(path, entry.isDirectory())) found.set(path, entry.isDirectory());
      else if (entry.isDirectory() && patterns.some((one) => one.couldMatchBelow(path.normalize()))) queue.push(path);
      else continue;
      if (entry.name.includes('\ufffd')) await checkName(root, path);
    }
  };
  for (let next = 0; next < queue.length;) {
    const batch = queue.slice(next, next + CONCURRENT_READS);
    next += batch.length;
    await Promise.all(batch.map(search));
  }

  const inHiddenFolder = (path: string): boolean =>
    [...path.matchAll(/\//g)].some(({ index }) => found.has(path.slice(0, index)));
  const paths = [...found.keys()].filter((path) => !inHiddenFolder(path)).sort();
  if (paths.length > MAX_HIDDEN) {
    throw new UserError(
      `hide matches ${paths.length} paths in ${printable(folder)}, over the limit of ${MAX_HIDDEN}. ` +
        'Delete those that are not yours, or hide their folders in cooper.yaml.',
    );
  }
  return {
    paths: paths.map((path) => ({ path: join(folder, path), directory: found.get(path)! })),
    searched: queue.filter((path) => !found.has(path)).map((path) => join(folder, path)),
  };
}

export const hiddenPaths = async (folder: string, globs: string[]): Promise<HiddenPath[]> =>
  (await searchHidden(folder, globs)).paths;
