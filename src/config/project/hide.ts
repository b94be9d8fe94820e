import { readdir, realpath, stat } from 'node:fs/promises';
import { join, relative } from 'node:path';
import picomatch from 'picomatch';
import { codeOf, UserError } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';

export interface HiddenPath {
  /** A whole path below the folder, with no link in it. */
  path: string;
  directory: boolean;
}

const MAX_HIDDEN = 500;

/** As in .gitignore: a name matches at any depth, a path from the top, and a final slash matches only folders. */
function compile(typed: string): { fits(path: string, directory: boolean): boolean; mayHold(path: string): boolean } {
  const foldersOnly = /\/(\*\*)?$/.test(typed);
  const glob = typed.replace(/\/$/, '').includes('/') ? typed.replace(/^\.?\/+|\/(\*\*)?$/g, '') : `**/${typed}`;
  const parts = glob.split('/').filter(Boolean);
  const matcher = (some: string[]): ((path: string) => boolean) =>
    picomatch(some.join('/').normalize(), { dot: true, noextglob: true, nocase: process.platform === 'darwin' });
  const whole = matcher(parts);
  const open = parts.findIndex((part) => /\*\*|[{}]/.test(part));
  const leads = parts.slice(0, open === -1 ? -1 : open).map((_, index) => matcher(parts.slice(0, index + 1)));
  return {
    fits: (path, directory) => (directory || !foldersOnly) && whole(path),
    mayHold(path) {
      const steps = path.split('/');
      const lead = leads[steps.length - 1];
      if (lead) return lead(path);
      const onTheWay = leads.at(-1)?.(steps.slice(0, leads.length).join('/')) ?? true;
      return open !== -1 && onTheWay && (steps.at(-1) !== 'node_modules' || glob.includes('node_modules'));
    },
  };
}

/** What `hide` covers now. A matched link stands for what it points to, if that is in the folder. */
export async function hiddenPaths(folder: string, globs: string[]): Promise<HiddenPath[]> {
  if (globs.length === 0) return [];
  const patterns = globs.map(compile);
  const fits = (path: string, directory: boolean): boolean => patterns.some((one) => one.fits(path, directory));
  const found = new Map<string, boolean>();
  const root = await realpath(folder);

  const followLink = async (path: string): Promise<void> => {
    const real = await realpath(join(root, path)).catch(() => undefined);
    const below = real && isInside(real, root) && relative(root, real);
    if (!below || below.split('/').includes('.git')) return;
    const directory = (await stat(real)).isDirectory();
    if (fits(path.normalize(), directory)) found.set(below, directory);
  };
  const search = async (parent: string): Promise<void> => {
    const entries = await readdir(join(root, parent), { withFileTypes: true }).catch((error: unknown) => {
      // A barrel could open a folder again that it has closed, so one that cannot be searched is hidden whole.
      if (codeOf(error) === 'EACCES' && parent) found.set(parent, true);
      else if (codeOf(error) !== 'ENOENT' || parent.includes('\ufffd'))
        throw new UserError(`${join(folder, parent)} cannot be searched for files to hide. Rename or remove it.`);
      return [];
    });
    const further = entries.map((entry) => {
      const path = parent ? `${parent}/${entry.name}` : entry.name;
      const plain = path.normalize();
      if (entry.name === '.git') return undefined;
      if (entry.isSymbolicLink()) return fits(plain, true) ? followLink(path) : undefined;
      if (fits(plain, entry.isDirectory())) found.set(path, entry.isDirectory());
      else if (entry.isDirectory() && patterns.some((one) => one.mayHold(plain))) return search(path);
      return undefined;
    });
    await Promise.all(further);
  };
  await search('');

  const isCovered = (path: string): boolean =>
    [...path.matchAll(/\//g)].some(({ index }) => found.has(path.slice(0, index)));
  const paths = [...found.keys()].filter((path) => !isCovered(path)).sort();
  if (paths.length > MAX_HIDDEN) {
    throw new UserError(`hide matches ${paths.length} paths, over the limit of ${MAX_HIDDEN}. Hide their folders.`);
  }
  return paths.map((path) => ({ path: join(folder, path), directory: found.get(path)! }));
}
