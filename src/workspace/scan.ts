/** Finds the paths in a workspace from which the host could take commands. It follows no link. */
import { readdirSync, type Dirent, type Stats } from 'node:fs';
import { basename } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { DEV_CONTAINER_TOOL, hostRunUnder } from '../protocol/host-run.ts';
import { MAX_SCANNED } from './limits.ts';
import { isMissing, isUnreachable, tryStat } from './links.ts';

/** A `planned` path is one that the workspace's plan names. The scan finds the other kinds. */
export type Finding =
  | { kind: 'repository' | 'git-link' | 'unreadable' | 'planned'; path: string }
  | { kind: 'host-run'; path: string; runner: string };

interface Listing {
  /** Absent while the folder's last change is so recent that another could get the same ctime. */
  version?: string;
  folders: string[];
  findings: Finding[];
}

const SLICE_MS = 4;
const GIT_DATA = new Set(['objects', 'lfs', 'annex']);
/** Packages ship their authors' editor settings, which nothing reads. A repository there still counts. */
const PACKAGES = /\/(node_modules|site-packages)(\/|$)/;

/** By ctime, since a barrel can set mtime back. */
const versionOf = (stats: Stats): string => `${stats.ino}:${stats.ctimeMs}`;

/** Counts the steps of one walk, and lets the event loop run between them. */
export class WalkBudget {
  readonly #overLimit: string;
  #steps = 0;
  #yieldAt = performance.now() + SLICE_MS;

  constructor(root: string, counted: string) {
    this.#overLimit =
      `${printable(root)} has over ${MAX_SCANNED} ${counted}, which is more than Cooper can watch. ` +
      'Delete those that you do not need, start the barrel in a subfolder, or use --task.';
  }

  /** Throws past the limit. Returns a promise only when it is time to yield. */
  step(): Promise<void> | undefined {
    if (++this.#steps > MAX_SCANNED) throw new UserError(this.#overLimit);
    if (performance.now() < this.#yieldAt) return undefined;
    return setImmediate().then(() => void (this.#yieldAt = performance.now() + SLICE_MS));
  }
}

export class Scanner {
  #listings = new Map<string, Listing>();
  readonly #roots: string[];

  constructor(roots: string[]) {
    this.#roots = roots;
  }

  /** Shallow folders first. Only a folder that has changed is read again. Returns the folders that it visited. */
  async scan(found: (finding: Finding) => Promise<void>, stopped: () => boolean): Promise<string[]> {
    const listings = new Map<string, Listing>();
    const queue = [...this.#roots];
    const budget = new WalkBudget(this.#roots[0]!, 'folders');
    for (const folder of queue) {
      const pause = budget.step();
      if (pause) await pause;
      if (stopped()) break;
      const stats = tryStat(folder);
      const known = this.#listings.get(folder);
      if (stats && !stats.isDirectory()) continue;
      const listing = stats && known?.version === versionOf(stats) ? known : this.#list(folder, stats);
      listings.set(folder, listing);
      for (const finding of listing.findings) await found(finding);
      // One folder past the limit is enough to fail the scan.
      for (const child of listing.folders) if (queue.length <= MAX_SCANNED) queue.push(child);
    }
    this.#listings = listings;
    return queue;
  }

  #list(folder: string, stats?: Stats): Listing {
    let entries: Dirent[];
    try {
      // The dot makes this fail also for a folder that can be listed but not entered.
      entries = readdirSync(`${folder}/.`, { withFileTypes: true });
    } catch (error) {
      if (!isMissing(error) && !isUnreachable(error)) throw error;
      // A name that is not UTF-8 reads back as one that does not exist.
      const deleted = isMissing(error) && !folder.includes('\ufffd');
      return { folders: [], findings: deleted ? [] : [{ kind: 'unreadable', path: folder }] };
    }
    const names = new Set(entries.map(({ name }) => name.toLowerCase()));
    const isGitFolder =
      basename(folder).toLowerCase() === '.git' ||
      (names.has('head') && (names.has('commondir') || (names.has('objects') && names.has('refs'))));
    const inGit = /\/\.git(\/|$)/.test(folder) && !folder.endsWith('/hooks');
    const inPackages = PACKAGES.test(folder.slice(this.#roots[0]!.length));
    const hasDevContainers = !inPackages && basename(folder).toLowerCase() === '.devcontainer';
    const listing: Listing = { folders: [], findings: isGitFolder ? [{ kind: 'repository', path: folder }] : [] };
    for (const entry of entries) {
      const path = `${folder}/${entry.name}`;
      if (!entry.isDirectory()) {
        if (entry.name.toLowerCase() === '.git') listing.findings.push({ kind: 'repository', path });
        else if (inGit && entry.isSymbolicLink()) listing.findings.push({ kind: 'git-link', path });
      } else if (!isGitFolder || !GIT_DATA.has(entry.name)) listing.folders.push(path);
      for (const { path: below, runner } of inPackages ? [] : hostRunUnder(entry.name)) {
        listing.findings.push({ kind: 'host-run', path: entry.isSymbolicLink() ? path : `${folder}/${below}`, runner });
      }
      if (hasDevContainers && !entry.isFile()) {
        const file = entry.isDirectory() ? `${path}/devcontainer.json` : path;
        listing.findings.push({ kind: 'host-run', path: file, runner: DEV_CONTAINER_TOOL });
      }
    }
    // A ctime in whole seconds suggests a file system with a coarse clock.
    const resolutionMs = stats && stats.ctimeMs % 1000 === 0 ? 2000 : 50;
    if (stats && Date.now() - stats.ctimeMs > resolutionMs) listing.version = versionOf(stats);
    return listing;
  }
}
