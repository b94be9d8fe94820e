/** Tells the workspace's watch which changed files are approved, and sets aside those that slipped in unapproved. */
import { readdirSync, renameSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { isInside } from '../../files/untrusted.ts';
import { readContent, type Content } from '../../workspace/history/content.ts';
import type { Checkout, UserHistory } from '../../workspace/history/user-history.ts';
import { isHostRun } from '../../protocol/host-run.ts';
import { findRoot } from '../../workspace/repository.ts';
import { tryStat } from '../../workspace/links.ts';

const MAX_FILES = 5000;
const MAX_BYTES = 1024 * 1024;
const MAX_FAILED_SEARCHES = 3;
const FAILED_SEARCHES_MS = 5000;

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

/** Only so much is read for each event, whatever a barrel puts there. */
function smallContent(file: string): Content | undefined {
  const stats = tryStat(file);
  return stats && (stats.isFile() || stats.isSymbolicLink()) && stats.size <= MAX_BYTES ? readContent(file) : undefined;
}

export class ApprovedFiles {
  /** Paths that changed while a barrel could write them. What they hold need not be the user's. */
  readonly #suspect = new Set<string>();
  readonly #searchesLeft = new Map<string, { count: number; until: number }>();

  constructor(private readonly history: Pick<UserHistory, 'remembers' | 'unknown'>) {}

  /** For a path that the watch is about to report: whether the user has had or approved all that it holds. */
  async isApproved(checkout: Checkout, path: string): Promise<boolean> {
    this.#suspect.add(path);
    try {
      const files = filesAt(path)?.map((file) => ({ path: file, content: smallContent(file) }));
      if (!files?.length || files.some(({ content }) => !content)) return false;
      const rest = files.filter((file) => !this.history.remembers(checkout, file.path, file.content!));
      if (rest.length > 0 && !(await this.#areInHistory(checkout, rest))) return false;
    } catch {
      // What cannot be read is reported.
      return false;
    }
    this.#suspect.delete(path);
    return true;
  }

  /** A search that fails is slow, and delays a report. So only a few are made in a row. */
  async #areInHistory(checkout: Checkout, files: { path: string; content: Content | undefined }[]): Promise<boolean> {
    const root = checkout.repository?.root;
    if (!root || files.some(({ path }) => !isInside(path, root) || !isHostRun(relative(root, path)))) return false;
    const old = this.#searchesLeft.get(root);
    const left =
      old && old.until > Date.now() ? old : { count: MAX_FAILED_SEARCHES, until: Date.now() + FAILED_SEARCHES_MS };
    this.#searchesLeft.set(root, left);
    if (left.count === 0) return false;
    // A worktree inside the workspace has the repository's files under its own top.
    const asInRoot = files.map(({ path, content }) => ({
      content,
      path: join(root, relative(findRoot(dirname(path)) ?? root, path)),
    }));
    if ((await this.history.unknown(checkout, asInRoot)).length === 0) return true;
    left.count--;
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
