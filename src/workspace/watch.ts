/** Reports what a mount cannot prevent: new things in a workspace that the host would run. */
import { dirname } from 'node:path';
import { isInside } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import { describeChange, stateOf } from './findings.ts';
import { FolderWatchers } from './folder-watchers.ts';
import { GuardedPaths, type Listener } from './guarded.ts';
import { isHostRun } from '../protocol/host-run.ts';
import { tryStat } from './links.ts';
import { isHarmlessGitPath } from './new-git-folders.ts';
import type { WorkspacePlan } from './plan.ts';
import { ScanSchedule } from './scan-schedule.ts';
import { Scanner, WalkBudget, type Finding } from './scan.ts';
import { cannotWatch, checkNotMoved } from './watch-errors.ts';

export interface WorkspaceWatch {
  /** Scans now. In a huge workspace it resolves after a second, and the scan goes on. It never rejects. */
  check(): Promise<void>;
  close(): void;
}

const MAX_REPORTS_PER_SCAN = 20;
const MAX_WAIT_MS = 1000;
/** Lets a burst of events, such as those of `git init`, end before the scan. */
const DEBOUNCE_MS = 100;

/**
 * Reports what changes from now on, or for an adopted barrel after the time `since`, when it was last watched. It never
 * rejects: every failure goes to `listener.failed`, which may be called before this resolves.
 */
export async function watchWorkspace(
  folder: string,
  plan: WorkspacePlan,
  listener: Listener,
  since?: number,
): Promise<WorkspaceWatch> {
  let watcher: WorkspaceWatcher;
  try {
    watcher = new WorkspaceWatcher(folder, plan, listener, since);
  } catch (error) {
    listener.failed(cannotWatch(folder, error));
    return { check: async () => {}, close: () => {} };
  }
  await watcher.check();
  return watcher;
}

class WorkspaceWatcher implements WorkspaceWatch {
  readonly #folder: string;
  readonly #plan: WorkspacePlan;
  readonly #listener: Listener;
  readonly #isNew: (timeMs: number) => boolean;
  /** The inode numbers of the workspace, and of a git folder outside it. */
  readonly #roots: Map<string, number | undefined>;
  readonly #scanner: Scanner;
  readonly #guarded: GuardedPaths;
  readonly #watchers: FolderWatchers;
  readonly #schedule: ScanSchedule;
  /** Reported since the last `check`, so that a file that is written in ten steps is reported once. */
  readonly #reported = new Set<string>();
  /** By path, from the last scan. Undefined until the first has ended. */
  #fingerprints?: Map<string, string>;
  #closed = false;

  constructor(folder: string, plan: WorkspacePlan, listener: Listener, since: number | undefined) {
    const failed = (error: unknown): void => this.#fail(error);
    const report = (text: string): void => this.#report(text);
    this.#folder = folder;
    this.#plan = plan;
    this.#listener = listener;
    const start = since ?? Date.now();
    // `start` is in whole milliseconds, and a file's times are not.
    this.#isNew = (timeMs) => timeMs > start + 1;
    const [common] = plan.gitFolders;
    const roots = common && !isInside(common, folder) ? [folder, common] : [folder];
    this.#roots = new Map(roots.map((root) => [root, tryStat(root)?.ino]));
    this.#scanner = new Scanner(roots);
    const replaced = (paths: string[]): void => listener.replaced(paths);
    this.#guarded = new GuardedPaths(
      folder,
      plan,
      { report, replaced, failed },
      since === undefined ? undefined : this.#isNew,
    );
    this.#schedule = new ScanSchedule(() => this.#scan(), failed);
    this.#watchers = new FolderWatchers({
      changed: (path, renamed) => this.#onChange(path, renamed),
      overflowed: () => {
        this.#inspectMounts();
        listener.gitChanged?.();
        this.#schedule.soon(DEBOUNCE_MS);
      },
      failed,
    });
  }

  async check(): Promise<void> {
    try {
      // Not left to the scan, which may be queued behind a long one.
      if (this.#fingerprints) this.#inspectMounts();
    } catch (error) {
      this.#fail(error);
    }
    let timer: NodeJS.Timeout | undefined;
    const timeout = new Promise((resolve) => (timer = setTimeout(resolve, MAX_WAIT_MS)));
    await Promise.race([this.#schedule.now().then(() => this.#reported.clear()), timeout]);
    clearTimeout(timer);
  }

  close(): void {
    this.#closed = true;
    this.#schedule.stop();
    this.#watchers.close();
  }

  #fail(error: unknown): void {
    if (this.#closed) return;
    this.close();
    this.#listener.failed(cannotWatch(this.#folder, error));
  }

  #report(text: string): void {
    if (!this.#closed) this.#listener.report(printable(text));
  }

  #inspectMounts(): void {
    if (this.#closed) return;
    for (const [root, inode] of this.#roots) checkNotMoved(root, inode);
    this.#guarded.inspect();
  }

  async #scan(): Promise<void> {
    // The first scan can be long, and a mount that is lost meanwhile cannot wait for it.
    if (!this.#fingerprints) this.#watchFolders([]);
    this.#inspectMounts();
    const folders = await this.#schedule.measure(() => this.#reportChanges());
    // What was made in a new folder before it had a watcher raised no event.
    if (this.#watchFolders(folders)) this.#schedule.soon(DEBOUNCE_MS);
    this.#schedule.later(!this.#watchers.incomplete);
    await this.#guarded.settled();
  }

  /** Returns the folders that it scanned. */
  async #reportChanges(): Promise<string[]> {
    const fingerprints = new Map<string, string>();
    const budget = new WalkBudget(this.#folder, 'hooks and other files that this machine could run');
    let reports = 0;
    const found = async (finding: Finding): Promise<void> => {
      const change = await this.#compare(finding, fingerprints, budget);
      if (change && ++reports <= MAX_REPORTS_PER_SCAN) this.#report(change);
    };
    // Git's own files come first, so that a flood of other findings cannot crowd them out. The rest come last, because the
    // scan has a better message for those that it finds too.
    const { watched } = this.#plan;
    for (const path of watched) if (!isHostRun(path.slice(this.#folder.length))) await found({ kind: 'planned', path });
    const folders = await this.#scanner.scan(found, () => this.#closed);
    for (const path of [...watched, ...this.#guarded.exposed]) await found({ kind: 'planned', path });
    if (reports > MAX_REPORTS_PER_SCAN) {
      const more = reports - MAX_REPORTS_PER_SCAN;
      this.#report(
        `${more} more repositories or files of that kind changed in ${this.#folder}. Run nothing there yet.`,
      );
    }
    this.#fingerprints = fingerprints;
    return folders;
  }

  /** Records a finding's fingerprint, and returns the report on it if it has changed. */
  async #compare(finding: Finding, fingerprints: Map<string, string>, budget: WalkBudget): Promise<string | undefined> {
    const { path, kind } = finding;
    if (fingerprints.has(path) || this.#guarded.isProtected(path)) return undefined;
    if (kind === 'repository' && this.#plan.gitFolders.includes(path)) return undefined;
    const state = await stateOf(finding, budget);
    if (!state) return undefined;
    fingerprints.set(path, state.fingerprint);
    const before = this.#fingerprints?.get(path);
    // The first scan has nothing to compare with, and the barrel may already be running.
    const changed = this.#fingerprints ? before !== state.fingerprint : this.#isNew(state.changedAt);
    if (!changed || (await this.#listener.isApproved?.(path)) || this.#reported.has(path)) return undefined;
    if (await isHarmlessGitPath(this.#plan, finding)) return undefined;
    this.#reported.add(path);
    if (!this.#fingerprints) return describeChange(finding, 'appeared or changed');
    return describeChange(finding, before === undefined && !this.#guarded.has(path) ? 'appeared' : 'changed');
  }

  /** Returns whether any watcher is new. A lost mount must be noticed at once, while a report can wait for the timer. */
  #watchFolders(scanned: string[]): boolean {
    const required = [...this.#roots.keys(), ...this.#guarded.parents];
    return this.#watchers.update(required, [...this.#plan.watched.map((path) => dirname(path)), ...scanned]);
  }

  #onChange(path: string, renamed: boolean): void {
    if (this.#guarded.noteEvent(path, renamed)) {
      this.#inspectMounts();
      // It may be a new folder, which needs a watcher before its files are replaced.
      if (renamed) this.#schedule.within(DEBOUNCE_MS);
    }
    const { configFiles, hookFolders } = this.#plan;
    if (configFiles.includes(path) || hookFolders.some((folder) => path.startsWith(folder)))
      this.#listener.gitChanged?.();
    const matters =
      this.#fingerprints?.has(path) || /\/\.git\/|\/(hooks|config|commondir)\b/.test(path) || isHostRun(path);
    if (renamed || matters) this.#schedule.soon(DEBOUNCE_MS);
  }
}
