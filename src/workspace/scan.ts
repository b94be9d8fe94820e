/** Finds the places in a workspace from which the host could take commands. It follows no link. */
import { readdirSync, type Dirent, type Stats } from 'node:fs';
import { basename } from 'node:path';
import { setImmediate as breathe } from 'node:timers/promises';
import { codeOf } from '../errors.ts';
import { hostRunUnder } from './host-run.ts';
import { look } from './links.ts';

export type Place =
  | { kind: 'repository' | 'git-link' | 'unreadable' | 'named'; path: string }
  | { kind: 'host-run'; path: string; runner: string };

interface Listing {
  /** Absent while the folder is so fresh that a further change could get the same time. */
  stamp?: string;
  folders: string[];
  places: Place[];
}

export const MAX_FOLDERS = 200_000;
const SLICE_MS = 4;
const GIT_DATA = new Set(['objects', 'lfs', 'annex']);
/** Packages ship their authors' editor settings, which nothing reads. A repository there still counts. */
const PACKAGES = /\/(node_modules|site-packages)(\/|$)/;

/** By ctime, since a barrel can set mtime back. */
const stampOf = (stats: Stats): string => `${stats.ino}:${stats.ctimeMs}`;

export class Scanner {
  #listings = new Map<string, Listing>();
  readonly #roots: string[];

  constructor(roots: string[]) {
    this.#roots = roots;
  }

  /** Shallow folders first. Only a folder that has changed is read again. Returns the folders that it visited. */
  async scan(found: (place: Place) => void, stopped: () => boolean): Promise<string[]> {
    const listings = new Map<string, Listing>();
    const queue = [...this.#roots];
    let pause = performance.now() + SLICE_MS;
    for (const folder of queue) {
      const stats = look(folder);
      const known = this.#listings.get(folder);
      if (stats && !stats.isDirectory()) continue;
      const listing = stats && known?.stamp === stampOf(stats) ? known : this.#list(folder, stats);
      listings.set(folder, listing);
      listing.places.forEach(found);
      for (const child of listing.folders) if (queue.length < MAX_FOLDERS) queue.push(child);
      if (performance.now() < pause) continue;
      await breathe();
      if (stopped()) break;
      pause = performance.now() + SLICE_MS;
    }
    this.#listings = listings;
    return queue;
  }

  #list(folder: string, stats?: Stats): Listing {
    let entries: Dirent[];
    try {
      entries = readdirSync(folder, { withFileTypes: true });
    } catch (error) {
      // A name that is not UTF-8 reads back as one that does not exist.
      const gone = ['ENOENT', 'ENOTDIR'].includes(codeOf(error)!) && !folder.includes('\ufffd');
      return { folders: [], places: gone ? [] : [{ kind: 'unreadable', path: folder }] };
    }
    const names = new Set(entries.map(({ name }) => name.toLowerCase()));
    const isGitFolder =
      basename(folder).toLowerCase() === '.git' ||
      (names.has('head') && (names.has('commondir') || (names.has('objects') && names.has('refs'))));
    const inGit = /\/\.git(\/|$)/.test(folder) && !folder.endsWith('/hooks');
    const inPackages = PACKAGES.test(folder.slice(this.#roots[0]!.length));
    const listing: Listing = { folders: [], places: isGitFolder ? [{ kind: 'repository', path: folder }] : [] };
    for (const entry of entries) {
      const path = `${folder}/${entry.name}`;
      if (!entry.isDirectory()) {
        if (entry.name.toLowerCase() === '.git') listing.places.push({ kind: 'repository', path });
        else if (inGit && entry.isSymbolicLink()) listing.places.push({ kind: 'git-link', path });
      } else if (!isGitFolder || !GIT_DATA.has(entry.name)) listing.folders.push(path);
      for (const { path: below, runner } of inPackages ? [] : hostRunUnder(entry.name)) {
        listing.places.push({ kind: 'host-run', path: entry.isSymbolicLink() ? path : `${folder}/${below}`, runner });
      }
    }
    const clockTick = stats && stats.ctimeMs % 1000 === 0 ? 2000 : 50;
    if (stats && Date.now() - stats.ctimeMs > clockTick) listing.stamp = stampOf(stats);
    return listing;
  }
}
