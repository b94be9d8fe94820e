/** `--config` can name any folder. Cooper uses one only if it overwrites nothing there, and deletes only its own entries. */
import { lstatSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, UserError } from '../errors.ts';
import { removeEmptyFolder, removeTree, removeTreeSync } from '../files/remove.ts';
import { statNoFollow } from '../files/untrusted.ts';
import {
  hasNoSettings,
  MARKER,
  readOwnership,
  SHARED_FOLDERS,
  WRITTEN_FILES,
  WRITTEN_FOLDERS,
} from './folder-layout.ts';
import type { Installation } from './installation.ts';

/** Throws if a name that Cooper writes is taken by something that it did not make. It changes nothing. */
export function checkConfigFolder(installation: Installation): void {
  const { home } = installation;
  const { used, owns } = readOwnership(installation);
  const isTaken = (name: string): boolean => {
    const path = join(home, name);
    if (!statNoFollow(path)) return false;
    if (name === 'config.json') return !owns(name) && !hasNoSettings(installation);
    const stats = statSync(path, { throwIfNoEntry: false });
    if (WRITTEN_FILES.includes(name) || !stats?.isDirectory()) return true;
    const children = readdirSync(path);
    // `up` makes run/ private, so even an empty one must be Cooper's.
    if (name === 'run' && children.length === 0) return !isPrivate(path);
    return children.some((child) => !owns(`${name}/${child}`));
  };
  const taken = used ? [] : [...WRITTEN_FILES, ...WRITTEN_FOLDERS].filter(isTaken);
  if (taken.length === 0) return;
  throw new UserError(
    `${home} cannot be Cooper's config folder: Cooper did not make its ${taken.join(', ')}, and would write there. ` +
      'Name a new or empty folder with --config or COOPER_HOME.',
  );
}

/** Call it before writing anything but config.json. The folder exists afterwards. */
export function claimConfigFolder(installation: Installation): void {
  checkConfigFolder(installation);
  const marker = join(installation.home, MARKER);
  mkdirSync(installation.home, { recursive: true, mode: 0o700 });
  if (!statNoFollow(marker)) writeFileSync(marker, '', { flag: 'a', mode: 0o600 });
}

/** The names of Cooper's entries in one of `SHARED_FOLDERS`. */
export function ownedNames(installation: Installation, folder: string): string[] {
  const { owns } = readOwnership(installation);
  return namesIn(join(installation.home, folder)).filter((name) => owns(join(folder, name)));
}

/** Removes Cooper's entries in one of `SHARED_FOLDERS`, and the folder too if that was all. Returns their names. */
export async function removeOwnedEntries(installation: Installation, folder: string): Promise<string[]> {
  const names = ownedNames(installation, folder);
  for (const name of names) await removeTree(join(installation.home, folder, name));
  removeIfEmptied(installation, folder, names);
  return names;
}

/** Every barrel's /tmp. Stop the barrels first. */
export async function removeTemporaryFolders(installation: Installation): Promise<void> {
  await removeOwnedEntries(installation, 'tmp');
}

/** The keys of the bubblewrap barrels that have a folder in the run folder. */
export function sandboxKeys(installation: Installation): string[] {
  const { home, runDir } = installation;
  if (!isOwnFolder(runDir)) return [];
  const names = runDir === join(home, 'run') ? ownedNames(installation, 'run/b') : namesIn(join(runDir, 'b'));
  return names.filter((name) => !name.startsWith('.'));
}

/** The sockets, and the records by which bubblewrap's barrels are found. Stop the barrels first. */
export function removeRunDir(installation: Installation): void {
  const { home, runDir } = installation;
  if (!isOwnFolder(runDir)) return;
  // In /tmp it is named after this installation, and holds nothing else.
  if (runDir !== join(home, 'run')) return removeTreeSync(runDir);
  for (const folder of ['run/b', 'run']) {
    const names = ownedNames(installation, folder);
    for (const name of names) removeTreeSync(join(home, folder, name));
    removeIfEmptied(installation, folder, names);
  }
}

const TOP_FOLDERS = SHARED_FOLDERS.filter((folder) => !folder.includes('/'));

/** Relative to the config folder. Cooper makes no links there, so each link is the user's. */
function ownedPaths(installation: Installation): string[] {
  const { home } = installation;
  const { owns } = readOwnership(installation);
  const paths = ['', ...TOP_FOLDERS].flatMap((folder) => namesIn(join(home, folder)).map((name) => join(folder, name)));
  return paths.filter((path) => owns(path) && !lstatSync(join(home, path)).isSymbolicLink());
}

export const hasOwnedEntries = (installation: Installation): boolean => ownedPaths(installation).length > 0;

/** Removes all that is Cooper's, and the folder itself if that was all. Returns the paths that stay, relative to it. */
export async function removeConfigFolder(installation: Installation): Promise<string[]> {
  const { home } = installation;
  // Decided first, since the evidence of ownership is among what is removed.
  const { used } = readOwnership(installation);
  const own = ownedPaths(installation);
  if (used) claimConfigFolder(installation);
  removeRunDir(installation);
  // The marker goes last, so that a removal that fails halfway can be run again.
  for (const path of own.filter((one) => one !== MARKER)) await removeTree(join(home, path));
  for (const folder of TOP_FOLDERS) {
    const isOwn = own.some((path) => path.startsWith(`${folder}/`));
    if (isFolder(join(home, folder)) && (isOwn || used)) removeEmptyFolder(join(home, folder));
  }
  if (used) await removeTree(join(home, MARKER));
  const left = namesIn(home).flatMap((name) => {
    const children = TOP_FOLDERS.includes(name) ? namesIn(join(home, name)) : [];
    return children.length > 0 ? children.map((child) => join(name, child)) : name;
  });
  if (left.length === 0 && (used || own.length > 0)) removeEmptyFolder(home);
  return left;
}

/** An empty folder is Cooper's if Cooper has run here, and it has Cooper's mode or held Cooper's entries. */
function removeIfEmptied(installation: Installation, folder: string, removed: string[]): void {
  const path = join(installation.home, folder);
  if (isFolder(path) && (removed.length > 0 || (isPrivate(path) && readOwnership(installation).used)))
    removeEmptyFolder(path);
}

const isFolder = (path: string): boolean => statNoFollow(path)?.isDirectory() ?? false;
const isOwnFolder = (path: string): boolean => isFolder(path) && statNoFollow(path)?.uid === process.getuid!();
const isPrivate = (path: string): boolean => (statSync(path).mode & 0o077) === 0;

/** Nothing for a link to a folder: what lies behind it is the user's arrangement. */
function namesIn(folder: string): string[] {
  try {
    return isFolder(folder) ? readdirSync(folder) : [];
  } catch (error) {
    // `up` and `down` can both be removing it.
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}
