/** The kernel's change notifications for a set of folders that varies. */
import { watch, type FSWatcher } from 'node:fs';
import { codeOf } from '../errors.ts';
import { MAX_OPTIONAL_WATCHERS } from './limits.ts';
import { identityOf, isMissing, isUnreachable, tryStat } from './links.ts';
import { cannotWatch } from './watch-errors.ts';

export interface FolderEvents {
  /** `renamed` is true when the entry may have been created, deleted or replaced, and not merely written. */
  changed(path: string, renamed: boolean): void;
  /** The kernel may have dropped events, so anything may have changed. */
  overflowed(): void;
  /** A watcher has broken, or one of the other two callbacks threw. */
  failed(error: unknown): void;
}

interface Entry {
  watcher: FSWatcher;
  identity: string;
  /** An event named this folder, so it may have been replaced by one with the same identity. */
  suspect: boolean;
}

/**
 * A process has one inotify queue, of 16,384 events by default, and Node.js does not say when it overflows. But a full
 * queue is always followed by that many events, so every run of this many is treated as a possible overflow.
 */
const EVENTS_PER_OVERFLOW = 1000;
const instances = new Set<FolderWatchers>();
let eventCount = 0;

const isExhausted = (error: unknown): boolean => ['ENOSPC', 'EMFILE', 'ENFILE'].includes(codeOf(error) ?? '');

export class FolderWatchers {
  /** Whether the last update left a folder with no watcher, so that only a timer finds changes there. */
  incomplete = false;
  readonly #events: FolderEvents;
  readonly #entries = new Map<string, Entry>();
  #required = new Set<string>();

  constructor(events: FolderEvents) {
    this.#events = events;
    instances.add(this);
  }

  /**
   * Watches these folders and no others, and returns whether any watcher is new. Throws if a required folder cannot be
   * watched. Optional ones are taken in order, as far as the limits allow.
   */
  update(required: string[], optional: string[]): boolean {
    if (!instances.has(this)) return false;
    this.#required = new Set(required);
    const wanted = new Set([...required, ...optional.slice(0, MAX_OPTIONAL_WATCHERS)]);
    for (const folder of this.#entries.keys()) if (!wanted.has(folder)) this.#remove(folder);
    this.incomplete = optional.length > MAX_OPTIONAL_WATCHERS;
    let added = false;
    for (const folder of wanted) {
      try {
        added = (this.#required.has(folder) ? this.#addRequired(folder) : this.#add(folder)) || added;
      } catch (error) {
        // A barrel cannot enter a folder that the user cannot, and opening it up raises an event in its parent.
        const closed = isUnreachable(error) && !tryStat(`${folder}/.`);
        if (this.#required.has(folder) && !closed) throw cannotWatch(folder, error);
        this.incomplete ||= !closed;
        if (isExhausted(error)) break;
      }
    }
    return added;
  }

  close(): void {
    instances.delete(this);
    for (const folder of this.#entries.keys()) this.#remove(folder);
  }

  /** When the kernel has no watch left, an optional folder of any barrel gives up its own. */
  #addRequired(folder: string): boolean {
    for (;;) {
      try {
        return this.#add(folder);
      } catch (error) {
        if (codeOf(error) !== 'ENOSPC' || ![...instances].some((each) => each.#dropOptional())) throw error;
      }
    }
  }

  /** Returns whether there was one to drop. The owner's timed scan takes over. */
  #dropOptional(): boolean {
    const folder = [...this.#entries.keys()].findLast((other) => !this.#required.has(other));
    if (folder !== undefined) this.#remove(folder);
    return folder !== undefined;
  }

  /** A watcher stays with a folder that is moved or deleted, so another folder at the same path needs a new one. */
  #add(folder: string): boolean {
    const stats = tryStat(folder);
    const identity = stats?.isDirectory() ? identityOf(stats) : undefined;
    const old = this.#entries.get(folder);
    if (old && old.identity === identity && !old.suspect) return false;
    if (old?.identity !== identity) this.#remove(folder);
    if (identity === undefined) return false;
    let watcher: FSWatcher;
    try {
      watcher = watch(folder, { persistent: false }, (event, name) => this.#onEvent(`${folder}/${name ?? ''}`, event));
    } catch (error) {
      // It has just been deleted, and its parent's watcher reports that.
      if (isMissing(error)) return false;
      // Only its permissions have changed, and the watcher that it has goes on working.
      if (old?.identity === identity && isUnreachable(error)) return false;
      throw error;
    }
    watcher.on('error', (error) => this.#events.failed(cannotWatch(folder, error)));
    // Closed only now, so that there is no gap if it is the same folder after all.
    this.#remove(folder);
    this.#entries.set(folder, { watcher, identity, suspect: false });
    return true;
  }

  #remove(folder: string): void {
    this.#entries.get(folder)?.watcher.close();
    this.#entries.delete(folder);
  }

  #onEvent(path: string, event: string): void {
    const entry = this.#entries.get(path);
    if (entry && event === 'rename') entry.suspect = true;
    this.#notify(() => this.#events.changed(path, event === 'rename'));
    if (++eventCount % EVENTS_PER_OVERFLOW !== 0) return;
    for (const each of instances) each.#notify(() => each.#events.overflowed());
  }

  #notify(callback: () => void): void {
    try {
      callback();
    } catch (error) {
      this.#events.failed(error);
    }
  }
}
