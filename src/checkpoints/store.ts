/** One workspace's checkpoints: taking them, and keeping them within their bounds. docs/undo.md describes the whole. */
import { randomBytes } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Installation } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { statNoFollow } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import { barrelsOver, type Barrels, type RunningRecord } from './barrels.ts';
import { countChanges, diffTrees, type Change, type Trees } from './diff.ts';
import { changedWithNoBarrel, contentKey, isGuarded, isSampleHook } from './guarded.ts';
import { LIMITS, MB, type Limits } from './limits.ts';
import { deleteStore, withStoreLock } from './lock.ts';
import { Objects, TreeCache } from './objects.ts';
import { recordFile, storeFolder, type Place } from './location.ts';
import { scopeOf, type Scope } from './scope.ts';
import { isAtOrBelow, toRaw, toText, type RawPath } from './raw-path.ts';
import { readStoreRecord, writeStoreRecord, type Checkpoint, type StoreRecord } from './record.ts';
import { expired, toMakeRoom } from './retention.ts';
import type { FileNode } from './scan/nodes.ts';
import { Scanner } from './scan/scanner.ts';
import { describeLeftOut } from './words.ts';

export interface Surroundings {
  installation: Installation;
  running(): RunningRecord[];
  /** Whether a guarded file that changed while barrels ran is known to be the user's, or approved. */
  isUsers?(scope: Scope, path: string): boolean;
  limits?: Limits;
}

export interface JobOptions {
  signal?: AbortSignal;
  progress?(files: number): void;
}

/** A store while its lock is held. */
export interface Job extends JobOptions {
  scope: Scope;
  barrels: Barrels;
  objects: Objects;
  record: StoreRecord;
}

export type Occasion = Pick<Checkpoint, 'kind' | 'name' | 'tool'>;

const MAX_USERS_FILES = 10_000;
/** Dropping objects rewrites the store, so it waits for this many checkpoints to have gone. */
const COLLECT_AFTER = 100;
/** Writing a scan's state costs about as much as reading this many files again. */
const UNSAVED_READS = 500;

const newEpoch = (): string => randomBytes(8).toString('hex');

export class CheckpointStore {
  readonly folder: string;
  readonly #limits: Limits;
  readonly #trees = new TreeCache();
  readonly #scanners = new Map<string, Scanner>();

  constructor(
    readonly surroundings: Surroundings,
    readonly place: Place,
  ) {
    this.folder = storeFolder(surroundings.installation, place);
    this.#limits = surroundings.limits ?? LIMITS;
  }

  get exists(): boolean {
    return statNoFollow(recordFile(this.folder)) !== undefined;
  }

  /** A turn in which nothing has changed gives the checkpoint before it. */
  take(occasion: Occasion, options?: JobOptions): Promise<Checkpoint> {
    return this.withLock(async (job) => {
      const checkpoint = await this.add(job, occasion, job.scope.roots);
      await this.bound(job, occasion.kind !== 'turn');
      return checkpoint;
    }, options);
  }

  async withLock<T>(use: (job: Job) => Promise<T>, options: JobOptions = {}): Promise<T> {
    const { installation } = this.surroundings;
    // A refusal makes no folder.
    scopeOf(installation, this.place);
    return withStoreLock(this.folder, async (lost) => {
      const signal = AbortSignal.any([lost, ...(options.signal ? [options.signal] : [])]);
      signal.throwIfAborted();
      const scope = scopeOf(installation, this.place);
      const objects = new Objects(this.folder, this.#trees, signal);
      const record = readStoreRecord(this.folder) ?? (await this.#create(objects));
      const barrels = barrelsOver(scope, this.surroundings.running());
      const job = { ...options, signal, scope, barrels, objects, record };
      try {
        return await use(job);
      } finally {
        if (!lost.aborted) {
          // What no checkpoint lists can be dropped later.
          if (objects.written > 0) {
            record.dropped ||= 1;
            this.write(job);
          }
          for (const scanner of this.#scanners.values()) if (scanner.unsaved > UNSAVED_READS) scanner.writeState();
        }
      }
    });
  }

  write({ record, objects }: Pick<Job, 'record' | 'objects'>, options?: { flush: boolean }): void {
    record.bytes += objects.written;
    objects.written = 0;
    writeStoreRecord(this.folder, record, options);
  }

  /** Stores these folders as they are now, and lists no checkpoint for that. */
  async scan(job: Job, roots: string[], keep?: RawPath[]): Promise<Trees> {
    const { scope, objects, record, progress } = job;
    const trees: Trees = {};
    for (const root of roots) {
      const known = this.#scanners.get(root);
      const scanner = known?.epoch === record.epoch ? known : new Scanner(this.folder, root, record.epoch);
      this.#scanners.delete(root);
      const top = root === scope.folder ? (scope.repository?.root ?? root) : undefined;
      trees[root] = await scanner.scan(objects, { limits: this.#limits, top, keep, progress });
      this.#scanners.set(root, scanner);
    }
    return trees;
  }

  /** As the last scan found it. */
  fileAt(path: RawPath): FileNode | undefined {
    return [...this.#scanners.values()].find(({ folder }) => isAtOrBelow(path, toRaw(folder)))?.file(path);
  }

  /** Lists a checkpoint of these folders. `scanned` is their state, if the caller has just scanned them. */
  async add(job: Job, occasion: Occasion, roots: string[], scanned?: Trees): Promise<Checkpoint> {
    const { scope, record, objects, barrels } = job;
    const time = Date.now();
    if (occasion.kind === 'turn') await this.checkRoom(job);
    const trees = scanned ?? (await this.scan(job, roots));
    const last = record.checkpoints.at(-1);
    const changes = await diffTrees(objects, scope.folder, last?.trees ?? {}, trees);
    this.#noteUsersFiles(job, changes);
    Object.assign(record, { seenAt: time, barrels: barrels.since === undefined ? undefined : { from: barrels.since } });

    const isSame = last && isDeepStrictEqual(last.trees, trees);
    if (isSame && occasion.kind === 'start' && last.kind === 'start' && last.tool === occasion.tool) last.time = time;
    else if (!isSame || occasion.kind !== 'turn') {
      const scanners = Object.keys(trees).map((root) => this.#scanners.get(root)!);
      const leftOut = describeLeftOut(
        scope.folder,
        scanners.flatMap((scanner) => [...scanner.leftOut()]),
      );
      if (last) last.next = countChanges(changes);
      const files = this.#scanners.get(scope.folder)!.files;
      record.checkpoints.push({ number: ++record.lastNumber, time, ...occasion, trees, files, leftOut });
      // Whoever works on has accepted the files as they are.
      if (occasion.kind === 'start' || occasion.kind === 'manual') record.restoring = undefined;
    }
    this.write(job, { flush: occasion.kind === 'undo' });
    return record.checkpoints.at(-1)!;
  }

  /** Notes that a barrel which could write the workspace has ended. */
  async noteEnded(startedAt: number, to = Date.now()): Promise<void> {
    await this.#ifStored((record) => {
      record.barrels = { from: Math.min(startedAt, record.barrels?.from ?? Infinity), to };
      writeStoreRecord(this.folder, record);
    });
  }

  /** Drops what has grown old, and the store with its last checkpoint. The workspace may be gone. */
  async expire(inUse: boolean, signal?: AbortSignal): Promise<void> {
    await this.#ifStored(async (record) => {
      const old = expired(record, this.#limits, Date.now(), inUse);
      if (old.length === record.checkpoints.length && !inUse) return deleteStore(this.folder);
      drop(record, old);
      if (record.dropped > 0) await this.#collect({ record, objects: new Objects(this.folder, this.#trees, signal) });
    });
  }

  async #ifStored(use: (record: StoreRecord) => void | Promise<void>): Promise<void> {
    if (!this.exists) return;
    await withStoreLock(this.folder, async () => {
      const record = readStoreRecord(this.folder);
      await (record ? use(record) : deleteStore(this.folder));
    });
  }

  async #create(objects: Objects): Promise<StoreRecord> {
    await objects.create();
    const counters = { bytes: 0, dropped: 0, lastNumber: 0, seenAt: 0 };
    const record = { ...this.place, ...counters, epoch: newEpoch(), users: [], checkpoints: [] };
    writeStoreRecord(this.folder, record);
    return record;
  }

  #noteUsersFiles({ scope, record, barrels }: Job, changes: Change[]): void {
    const isUsers = ({ path }: Change): boolean =>
      changedWithNoBarrel(record, barrels.since, this.fileAt(path)!.changedAt) ||
      (this.surroundings.isUsers?.(scope, toText(path)) ?? false);
    const keys = changes
      .filter((change) => isGuarded(scope, change) && !isSampleHook(change) && isUsers(change))
      .map(({ path, to }) => contentKey(path, to!.id));
    if (keys.length > 0) record.users = [...new Set([...keys, ...record.users])].slice(0, MAX_USERS_FILES);
  }

  /** An agent cannot make room by pushing out the user's checkpoints, so its own are refused once those fill the store. */
  async checkRoom(job: Job): Promise<void> {
    if (job.record.bytes > this.#limits.storeBytes) await this.bound(job, false);
    if (job.record.bytes <= this.#limits.storeBytes) return;
    throw new UserError(
      `The checkpoints of ${printable(job.scope.folder)} fill their ${Math.round(this.#limits.storeBytes / MB)} MB. ` +
        '`cooper checkpoint` takes one, and drops the oldest to make room.',
    );
  }

  async bound(job: Job, byUser: boolean): Promise<void> {
    const { record, objects } = job;
    const { storeBytes } = this.#limits;
    const old = expired(record, this.#limits, Date.now(), true);
    drop(record, old);
    if (old.length > 0) this.write(job);
    if (record.bytes > storeBytes) {
      record.bytes = await objects.measure();
      this.write(job);
    }
    if (record.dropped >= COLLECT_AFTER) await this.#collect(job);
    while (record.bytes > storeBytes) {
      const spare = record.dropped > 0 ? [] : toMakeRoom(record, byUser);
      drop(record, spare);
      if (record.dropped === 0) break;
      await this.#collect(job);
    }
  }

  async #collect(job: Pick<Job, 'record' | 'objects'>): Promise<void> {
    const { record, objects } = job;
    const scanners = [...this.#scanners.values()].filter(({ epoch }) => epoch === record.epoch);
    // First, so that no earlier scan is trusted after a crash in the middle.
    record.epoch = newEpoch();
    this.write(job, { flush: true });
    const listed = record.checkpoints.flatMap(({ trees }) => Object.values(trees));
    record.bytes = await objects.keepOnly([...listed, ...scanners.map(({ tree }) => tree!)]);
    record.dropped = 0;
    this.write(job);
    for (const scanner of scanners) scanner.writeState(record.epoch);
  }
}

function drop(record: StoreRecord, checkpoints: Checkpoint[]): void {
  record.checkpoints = record.checkpoints.filter((one) => !checkpoints.includes(one));
  record.dropped += checkpoints.length;
}
