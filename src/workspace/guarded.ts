/**
 * Looks after the read-only paths. When the host replaces one, as `git config` and many editors do, Linux drops the
 * mount that guarded it, and the barrel can write it until it is mounted again.
 */
import type { Stats } from 'node:fs';
import { basename } from 'node:path';
import { canonical } from '../config/installation.ts';
import { parseSettings, runsCommands } from './git-config.ts';
import { look, readGitFile } from './links.ts';
import type { WorkspacePlan } from './plan.ts';

export interface Listener {
  report(text: string): void;
  /** These paths have lost their read-only mounts. */
  replaced(paths: string[]): void;
  /** The workspace can no longer be watched, so the barrel must stop. */
  failed(error: unknown): void;
}

// With the time of birth, because a second `git config` often gets the first file's inode back.
const identity = (stats?: Stats): string | undefined => stats && `${stats.ino}:${stats.birthtimeMs}`;

export class GuardedPaths {
  /** Paths that a barrel may have had a chance to write, so that a change is no longer surely the user's. */
  readonly doubtful = new Set<string>();
  readonly #seen = new Map<string, Stats | undefined>();
  readonly #configs = new Map<string, string>();
  readonly #listener: Listener;
  #reviews = Promise.resolve();

  constructor({ guarded, configFiles }: WorkspacePlan, listener: Listener) {
    this.#listener = listener;
    for (const path of guarded) {
      const stats = look(path);
      this.#seen.set(path, stats);
      if (configFiles.includes(path)) this.#configs.set(path, readGitFile(path) ?? '');
      // It has another name, which is not read-only.
      else if (stats?.isFile() && stats.nlink > 1) this.doubtful.add(path);
    }
  }

  /** Calls `replaced` before it returns. The promise is for the reports on git's settings. */
  inspect(): Promise<void> {
    const replaced: string[] = [];
    for (const [path, before] of this.#seen) {
      const now = look(path);
      this.#seen.set(path, now);
      if (!now) continue;
      if (identity(now) !== identity(before)) {
        const mountable = (now.isFile() || now.isDirectory()) && canonical(path) === path;
        if (mountable) replaced.push(path);
        // cooper.yaml has no effect until it is trusted again, and git's settings are judged by their keys.
        const judged = basename(path) === 'cooper.yaml' || this.#configs.has(path);
        if (!mountable || !judged) this.doubtful.add(path);
      }
      if (this.#configs.has(path) && (now.ctimeMs !== before?.ctimeMs || now.size !== before.size)) {
        this.#reviews = this.#reviews.then(() => this.#review(path));
      }
    }
    if (replaced.length > 0) this.#listener.replaced(replaced);
    return this.#reviews;
  }

  async #review(path: string): Promise<void> {
    const [before, now] = [this.#configs.get(path)!, readGitFile(path)];
    if (now === before) return;
    const after = now === undefined ? undefined : await parseSettings(now).catch(() => undefined);
    if (now === undefined || after === undefined) {
      return this.#listener.report(`${path} changed, and Cooper cannot read it. Check it before you run git.`);
    }
    this.#configs.set(path, now);
    const risky = after.filter(runsCommands);
    const known = risky.length > 0 ? await parseSettings(before).catch(() => []) : [];
    const gained = risky.filter(({ key, value }) => !known.some((old) => old.key === key && old.value === value));
    if (gained.length === 0) return;
    const shown = gained.slice(0, 5).map(({ key, value }) => `${key.slice(0, 80)} = ${value.slice(0, 80)}`);
    this.#listener.report(
      `${path} gained settings that run commands: ${shown.join(', ')}${gained.length > 5 ? ' and more' : ''}. ` +
        'If you did not add them, a barrel did: remove them in an editor before you run git.',
    );
  }
}
