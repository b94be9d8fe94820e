/** Reports what a mount cannot prevent: new things in a workspace that the host would run. */
import { watch, type FSWatcher } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import { describeChange, stateOf } from './findings.ts';
import { GuardedPaths, type Listener } from './guarded.ts';
import { isHostRun } from './host-run.ts';
import { look } from './links.ts';
import type { WorkspacePlan } from './plan.ts';
import { MAX_FOLDERS, Scanner, type Place } from './scan.ts';

export interface WorkspaceWatch {
  /** Looks now. In a huge workspace it resolves after a second, and the scan goes on. */
  check(): Promise<void>;
  close(): void;
}

/** The kernel's watches are few and shared with the user's editor. Deeper folders are left to the timed scan. */
const MAX_WATCHERS = process.platform === 'linux' ? 2000 : 100;
const MAX_REPORTS_A_SCAN = 20;
const MAX_WAIT_MS = 1000;

/** Reports what has changed after the time `since`. */
export async function watchWorkspace(
  folder: string,
  plan: WorkspacePlan,
  listener: Listener,
  since = Date.now(),
): Promise<WorkspaceWatch> {
  const watcher = new Watch(folder, plan, listener, since);
  await watcher.check();
  return watcher;
}

class Watch implements WorkspaceWatch {
  readonly #folder: string;
  readonly #plan: WorkspacePlan;
  readonly #report: (text: string) => void;
  readonly #scanner: Scanner;
  readonly #guarded: GuardedPaths;
  readonly #readOnly: Set<string>;
  readonly #watchers = new Map<string, FSWatcher>();
  /** Reported since the last `check`. A file that is written in ten steps is one piece of news. */
  readonly #told = new Set<string>();
  readonly #startedAt: number;
  #prints?: Map<string, string>;
  #scans = Promise.resolve();
  #timer?: NodeJS.Timeout;
  #dueAt = Infinity;
  #costMs = 0;
  #toldOfSize = false;
  #closed = false;

  constructor(folder: string, plan: WorkspacePlan, listener: Listener, since: number) {
    this.#startedAt = since;
    this.#folder = folder;
    this.#plan = plan;
    this.#report = (text) => void (this.#closed || listener.report(printable(text)));
    this.#guarded = new GuardedPaths(plan, {
      report: this.#report,
      replaced: listener.replaced,
      failed: listener.failed,
    });
    this.#readOnly = new Set(plan.guarded);
    const [common] = plan.gitFolders;
    this.#scanner = new Scanner(common && !isInside(common, folder) ? [folder, common] : [folder]);
    this.#follow([folder]);
  }

  check(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, MAX_WAIT_MS);
      void this.#enqueue().then(() => {
        this.#told.clear();
        clearTimeout(timer);
        resolve();
      });
    });
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const watcher of this.#watchers.values()) watcher.close();
  }

  #enqueue(): Promise<void> {
    const failed = (error: unknown): void =>
      this.#report(`Cooper could not check ${this.#folder}: ${messageOf(error)}`);
    return (this.#scans = this.#scans.then(() => this.#scan()).catch(failed));
  }

  #scanWithin(delayMs: number): void {
    if (this.#closed || Date.now() + delayMs >= this.#dueAt) return;
    clearTimeout(this.#timer);
    this.#dueAt = Date.now() + delayMs;
    this.#timer = setTimeout(() => void this.#enqueue(), delayMs).unref();
  }

  async #scan(): Promise<void> {
    if (this.#closed) return;
    clearTimeout(this.#timer);
    this.#dueAt = Infinity;
    this.#scanWithin(60_000);
    const began = performance.now();
    const reviews = this.#guarded.inspect();
    const prints = new Map<string, string>();
    let reports = 0;
    const found = (place: Place): void => {
      const news = this.#judge(place, prints);
      if (news && ++reports <= MAX_REPORTS_A_SCAN) this.#report(news);
    };
    for (const path of this.#plan.watched)
      if (!isHostRun(path.slice(this.#folder.length))) found({ kind: 'named', path });
    const folders = await this.#scanner.scan(found, () => this.#closed);
    for (const path of this.#plan.watched) found({ kind: 'named', path });
    for (const path of this.#guarded.doubtful) found({ kind: 'named', path });
    if (this.#closed) return;
    if (reports > MAX_REPORTS_A_SCAN) {
      const more = reports - MAX_REPORTS_A_SCAN;
      this.#report(
        `${more} more repositories or files of that kind changed in ${this.#folder}. Run nothing there yet.`,
      );
    }
    if (folders.length >= MAX_FOLDERS && !this.#toldOfSize) {
      this.#toldOfSize = true;
      this.#report(`${this.#folder} has over ${MAX_FOLDERS} folders. A new repository in the deepest goes unreported.`);
    }
    this.#prints = prints;
    this.#costMs = performance.now() - began;
    // What was made in a new folder before it had a watcher raised no event.
    if (this.#follow(folders)) this.#scanSoon();
    // Idle, this takes a three-hundredth of a core at most, until a scan takes 200 ms.
    this.#scanWithin(Math.max(folders.length > MAX_WATCHERS ? 3000 : 15_000, this.#costMs * 300));
    await reviews;
  }

  /** Records the state of a place, and returns what to say of it, if anything. */
  #judge(place: Place, prints: Map<string, string>): string | undefined {
    const { path } = place;
    if (prints.has(path) || (place.kind === 'repository' && this.#plan.gitFolders.includes(path))) return undefined;
    const state = stateOf(place);
    if (!state) return undefined;
    prints.set(path, state.print);
    const before = this.#prints?.get(path);
    // The first scan of a huge workspace is still under way when the barrel starts.
    const changed = this.#prints ? before !== state.print : state.changedAt > this.#startedAt + 1;
    if (!changed || this.#isReadOnly(path) || this.#told.has(path)) return undefined;
    this.#told.add(path);
    return describeChange(place, before === undefined && !this.#readOnly.has(path));
  }

  #isReadOnly(path: string): boolean {
    if (this.#readOnly.has(path)) return !this.#guarded.doubtful.has(path);
    return path !== '/' && this.#isReadOnly(dirname(path));
  }

  #scanSoon(): void {
    this.#scanWithin(Math.min(Math.max(100, this.#costMs * 20), 10_000));
  }

  /** Moves the kernel's watches to these folders. Returns whether any is new. */
  #follow(folders: string[]): boolean {
    const parents = [...this.#plan.guarded, ...this.#plan.watched].map((path) => dirname(path));
    const wanted = new Set([...parents, ...folders.slice(0, MAX_WATCHERS)]);
    for (const [folder, watcher] of this.#watchers) {
      if (wanted.has(folder)) continue;
      watcher.close();
      this.#watchers.delete(folder);
    }
    let added = false;
    for (const folder of wanted) {
      if (this.#watchers.has(folder) || !look(folder)?.isDirectory()) continue;
      try {
        const watcher = watch(folder, { persistent: false }, (event, name) => this.#noticed(event, folder, name ?? ''));
        this.#watchers.set(
          folder,
          watcher.on('error', () => this.#forget(folder)),
        );
        added = true;
      } catch {
        // The kernel has no watch left, or the folder has gone. The timed scan covers both.
      }
    }
    return added;
  }

  #forget(folder: string): void {
    this.#watchers.get(folder)?.close();
    this.#watchers.delete(folder);
  }

  #noticed(event: string, folder: string, name: string): void {
    const path = `${folder}/${name}`;
    // A watch stays with a folder that is moved or deleted, so its successor needs a new one.
    if (event === 'rename') this.#forget(path);
    if (this.#readOnly.has(path)) void this.#guarded.inspect();
    const matters = this.#prints?.has(path) || /\/\.git\/|\/(hooks|config|commondir)\b/.test(path) || isHostRun(path);
    if (event === 'rename' || matters) this.#scanSoon();
  }
}
