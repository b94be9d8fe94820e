/** Tells the workspace's watch which changed files are approved, and sets aside those that slipped in unapproved. */
import { readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { isInside } from '../../files/untrusted.ts';
import { readContent } from '../../workspace/history/content.ts';
import type { Checkout, UserHistory } from '../../workspace/history/user-history.ts';
import { tryStat } from '../../workspace/links.ts';

const MAX_FILES = 5000;
const MAX_BYTES = 1024 * 1024;

/** The files at or below `path`, or undefined if there are too many. */
export function filesAt(path: string): string[] | undefined {
  const [queue, files] = [[path], [] as string[]];
  for (const one of queue) {
    const stats = tryStat(one);
    if (stats?.isDirectory()) queue.push(...readdirSync(one).map((name) => join(one, name)));
    else if (stats) files.push(one);
    if (queue.length > MAX_FILES) return undefined;
  }
  return files;
}

export class ApprovedFiles {
  /** Paths that changed while a barrel could write them. What they hold need not be the user's. */
  readonly #suspect = new Set<string>();

  constructor(private readonly history: Pick<UserHistory, 'remembers'>) {}

  /** For a path that the watch is about to report: whether all that it holds is known to be the user's. */
  isApproved(checkout: Checkout, path: string): boolean {
    const isKnown = (file: string): boolean => {
      const stats = tryStat(file);
      // Only so much is read for each event, whatever a barrel puts there.
      const content =
        stats && (stats.isFile() || stats.isSymbolicLink()) && stats.size <= MAX_BYTES && readContent(file);
      return Boolean(content && this.history.remembers(checkout, file, content));
    };
    try {
      const files = filesAt(path);
      if (files?.length && files.every(isKnown)) return (this.#suspect.delete(path), true);
    } catch {
      // What cannot be read is reported.
    }
    this.#suspect.add(path);
    return false;
  }

  isSuspect(file: string): boolean {
    return [...this.#suspect].some((path) => isInside(file, path));
  }
}

/** Under a name that no program reads, beside the old one. Returns that. */
export function setAside(path: string): string {
  let aside = `${path}.unapproved`;
  for (let count = 2; tryStat(aside); count++) aside = `${path}.unapproved-${count}`;
  renameSync(path, aside);
  return aside;
}
