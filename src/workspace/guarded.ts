/**
 * Tracks the read-only paths, and the folders above them. When the host replaces one, as `git config` and many editors
 * do, Linux drops the mount that guarded it, and the barrel can write it until it is mounted again.
 */
import type { Stats } from 'node:fs';
import { basename, dirname, relative } from 'node:path';
import { canonical } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { describeConfigChange } from './config-change.ts';
import { lastChange } from './findings.ts';
import { isHostRun } from '../protocol/host-run.ts';
import { identityOf, readGitFile, tryStat } from './links.ts';
import type { WorkspacePlan } from './plan.ts';

export interface Listener {
  report(text: string): void;
  /** Asked before a changed path is reported. True if the user has had or approved all that it holds. */
  isApproved?(path: string): Promise<boolean>;
  /** One of git's config files or hooks may have changed. */
  gitChanged?(): void;
  /** These targets of the plan's mounts have lost their mounts. Mount them again in this order. */
  replaced(paths: string[]): void;
  /** The workspace can no longer be guarded, so the barrel must stop. It is called once, and the watch is closed. */
  failed(error: unknown): void;
}

interface Tracked {
  /** False for a folder above a read-only path, which is mounted only so that it cannot be renamed. */
  readOnly: boolean;
  /** Of the file that is mounted. Undefined when none is. */
  identity: string | undefined;
  /** Its ctime when it was mounted. */
  ctimeMs: number | undefined;
  /** For a git config file: its ctime and size, and the text that was last checked, if it is known. */
  config?: { version?: string; text?: string };
}

const versionOf = (stats?: Stats): string | undefined => stats && `${stats.ctimeMs}:${stats.size}`;

export class GuardedPaths {
  /** Read-only paths that a barrel may have had a chance to write, so that a change need not be the user's. */
  readonly exposed = new Set<string>();
  readonly #folder: string;
  readonly #tracked = new Map<string, Tracked>();
  readonly #listener: Listener;
  #configChecks = Promise.resolve();

  /** For an adopted barrel, `isNew` says whether a time is after it was last watched. */
  constructor(folder: string, plan: WorkspacePlan, listener: Listener, isNew?: (timeMs: number) => boolean) {
    this.#folder = folder;
    this.#listener = listener;
    const writable = new Set(plan.mounts.filter((mount) => mount.writable).map(({ target }) => target));
    // Children first: a process whose working folder lies under a new mount would not see a later mount below it.
    const nested = plan.mounts.filter(({ target }) => writable.has(dirname(target))).reverse();
    for (const { target: path, writable } of nested) {
      const stats = tryStat(path);
      // A writable folder's ctime changes with ordinary work.
      const changed = stats && isNew?.(writable ? stats.birthtimeMs : lastChange(path, stats));
      const tracked: Tracked = {
        readOnly: !writable,
        identity: changed ? undefined : plan.identities[path],
        ctimeMs: stats?.ctimeMs,
      };
      if (plan.configFiles.includes(path)) {
        tracked.config = changed ? {} : { version: versionOf(stats), text: readGitFile(path) ?? '' };
      } else if (!writable && (changed || (stats?.isFile() && stats.nlink > 1))) {
        // A second hard link to the file is not read-only.
        this.exposed.add(path);
      }
      this.#tracked.set(path, tracked);
    }
  }

  /** The folders in which one of these paths can be replaced. */
  get parents(): string[] {
    return [...this.#tracked.keys()].map((path) => dirname(path));
  }

  has(path: string): boolean {
    return this.#tracked.has(path);
  }

  /** Whether `path` is at or below a read-only path that no barrel can have written. */
  isProtected(path: string): boolean {
    if (this.#tracked.get(path)?.readOnly) return !this.exposed.has(path);
    return path !== '/' && this.isProtected(dirname(path));
  }

  /** Returns whether a watcher's event on `path` calls for `inspect`. */
  noteEvent(path: string, renamed: boolean): boolean {
    const tracked = this.#tracked.get(path);
    if (!tracked) return false;
    const stats = tryStat(path);
    // A file that is deleted and then put back from a hard link has the same identity, but has lost its mount.
    if (renamed && stats?.isFile() && stats.ctimeMs !== tracked.ctimeMs) tracked.identity = undefined;
    return tracked.readOnly || identityOf(stats) !== tracked.identity;
  }

  /** Calls `replaced` for the paths that need it. Throws if one of git's can no longer be made read-only. */
  inspect(): void {
    const replaced: string[] = [];
    for (const [path, tracked] of this.#tracked) {
      const stats = tryStat(path);
      const mounted = tracked.identity;
      tracked.identity = identityOf(stats);
      if (!stats) continue;
      if (tracked.identity !== mounted) tracked.ctimeMs = stats.ctimeMs;
      if (tracked.identity !== mounted && this.#noteReplacement(path, tracked, stats)) replaced.push(path);
      const { config } = tracked;
      if (config && (config.version !== versionOf(stats) || tracked.identity !== mounted)) {
        config.version = versionOf(stats);
        this.#configChecks = this.#configChecks
          .then(() => this.#checkConfig(path, config))
          .catch(this.#listener.failed);
      }
    }
    if (replaced.length > 0) this.#listener.replaced(replaced);
  }

  /** Resolves when the changes to git's settings that `inspect` found have been reported. */
  settled(): Promise<void> {
    return this.#configChecks;
  }

  /** Returns whether the new file can be mounted. */
  #noteReplacement(path: string, { readOnly, config }: Tracked, stats: Stats): boolean {
    const mountable = (stats.isFile() || stats.isDirectory()) && canonical(path) === path;
    // As at a barrel's start, another program's file may be a link that is only watched, but git's may not.
    if (!mountable && !isHostRun(relative(this.#folder, path))) {
      throw new UserError(
        `${printable(path)} was replaced by a link or a special file, which cannot be made read-only. ` +
          'Put the real file or folder back before you run git, and start the barrel again.',
      );
    }
    // cooper.yaml has no effect until it is trusted again, and git's settings are checked key by key.
    const checkedElsewhere = basename(path) === 'cooper.yaml' || config !== undefined;
    if (readOnly && !(mountable && checkedElsewhere)) this.exposed.add(path);
    return mountable;
  }

  async #checkConfig(path: string, config: { text?: string }): Promise<void> {
    const text = readGitFile(path);
    if (text === undefined ? !tryStat(path) : text === config.text) return;
    const { report, parsed } = await describeConfigChange(path, config.text, text);
    if (parsed) config.text = text;
    if (report) this.#listener.report(report);
  }
}
