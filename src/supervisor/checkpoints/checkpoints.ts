/** Takes checkpoints as agents work, and serves `checkpoint` and `undo` while barrels run. */
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Audit } from '../../audit/writer.ts';
import { canSee, canWrite, type RunningRecord } from '../../checkpoints/barrels.ts';
import { checkpointHandlers, withProgress } from '../../checkpoints/handlers.ts';
import { storeFolder, type Place } from '../../checkpoints/location.ts';
import { changesSinceStart, type LineChanges } from '../../checkpoints/patch.ts';
import { isAtOrBelow } from '../../checkpoints/raw-path.ts';
import { readStoreRecord } from '../../checkpoints/record.ts';
import type { Scope } from '../../checkpoints/scope.ts';
import { CheckpointStore, type Job } from '../../checkpoints/store.ts';
import type { Step } from '../../checkpoints/undo/plan.ts';
import type { Installation } from '../../config/installation.ts';
import type { CheckpointRequest } from '../../control/requests/checkpoints.ts';
import type { Updates } from '../../control/schema.ts';
import type { Handlers } from '../../control/server.ts';
import { messageOf } from '../../errors.ts';
import type { Store } from '../../store/store.ts';
import { printable } from '../../text/printable.ts';
import { readContent } from '../../workspace/history/content.ts';
import type { UserHistory } from '../../workspace/history/user-history.ts';
import { tryStat } from '../../workspace/links.ts';
import { isBusy, isUsable, type Barrel } from '../fleet/barrel.ts';
import type { Fleet } from '../fleet/fleet.ts';
import type { ApprovedFiles } from '../git/approved-files.ts';
import type { Turns } from '../turns/turns.ts';
import { AgentCheckpoints } from './agent-checkpoints.ts';
import { RestoredFiles } from './restored-files.ts';

interface Parts {
  installation: Installation;
  store: Store;
  audit: Audit;
  fleet: Fleet;
  turns: Pick<Turns, 'beforeResponse'>;
  history: UserHistory;
  approved: Pick<ApprovedFiles, 'isSuspect'>;
  closing: AbortSignal;
  log(text: string): void;
}

const EXPIRE_EVERY_MS = 6 * 3_600_000;
const MAX_APPROVED_BYTES = 1024 * 1024;

const placeOf = ({ record: { workspace, task } }: Barrel): Place => ({ workspace, task });

export class Checkpoints {
  readonly handlers: Handlers<CheckpointRequest>;
  readonly #stores = new Map<string, CheckpointStore>();
  readonly #agents = new WeakMap<Barrel, AgentCheckpoints>();
  readonly #restored = new RestoredFiles();
  /** By name, since a barrel has left the fleet by the time that it is announced as gone. */
  readonly #known = new Map<string, Barrel>();
  readonly #work = new Set<Promise<unknown>>();
  #timer?: NodeJS.Timeout;

  constructor(private readonly parts: Parts) {
    const { store, audit, fleet, turns, history, closing } = parts;
    const around = <T>(job: Job, steps: Step[], write: () => Promise<T>): Promise<T> =>
      this.#restore(job, steps, write);
    const handlers = checkpointHandlers((place) => this.#storeOf(place), { history, around }, closing);
    this.handlers = {
      ...handlers,
      'undo-preview': async (request, call) => {
        const preview = await handlers['undo-preview'](request, call);
        const busy = this.#barrelsIn(request.place).find((barrel) => isBusy(store, barrel));
        if (busy) preview?.notes.push(`${busy.running.name} is running a command, which is not told of an undo.`);
        return preview;
      },
      undo: async (request, call) => {
        const { place, number } = request;
        const result = await this.#track(handlers.undo(request, call));
        const url = place.task === undefined ? place.workspace : `${place.workspace}, task ${place.task}`;
        audit.event({ event: 'undo', url, reason: `to checkpoint ${number}`, by: call.by });
        return result;
      },
    };
    turns.beforeResponse(async (name, { side }) => {
      const barrel = fleet.named(name);
      // A request that offers the model no tools can run none.
      if (barrel && !side) await this.#agentOf(barrel).beforeTurn();
    });
    store.subscribe(({ barrels }, before) => {
      if (barrels !== before.barrels) for (const barrel of fleet.all()) this.#known.set(barrel.running.name, barrel);
    });
    fleet.on('gone', (name) => this.#onGone(name));
  }

  async start(): Promise<void> {
    const expire = (): void => this.#inBackground(this.#expire());
    // Not at once: barrels are still to be adopted, and an agent may be waiting to start.
    this.#timer = setTimeout(() => (expire(), (this.#timer = setInterval(expire, EXPIRE_EVERY_MS).unref())), 60_000);
    this.#timer.unref();
  }

  async close(): Promise<void> {
    clearTimeout(this.#timer);
    for (const name of [...this.#known.keys()]) this.#onGone(name);
    await Promise.allSettled(this.#work);
  }

  /** Takes the checkpoint that comes before an agent starts. It never rejects, and waits only so long. */
  async beforeAgent(name: string, updates: Pick<Updates, 'progress' | 'note'>): Promise<void> {
    const barrel = this.parts.fleet.named(name);
    if (!barrel) return;
    const options = withProgress({ progress: (text) => updates.progress?.(text) });
    await this.#agentOf(barrel).beforeStart(options, (text) => updates.note?.(printable(text)));
  }

  /** What has changed in a barrel's workspace since its agent started. Undefined without a checkpoint. */
  async changes(name: string, withPatch: boolean): Promise<LineChanges | undefined> {
    const barrel = this.parts.fleet.named(name);
    if (!barrel) return undefined;
    const { closing: signal } = this.parts;
    return changesSinceStart(this.#storeOf(placeOf(barrel)), barrel.record.tool, withPatch, { signal });
  }

  /** For a path that a barrel's watch is about to report: whether an undo put back what was the user's there. */
  isRestored(path: string): Promise<boolean> {
    return this.#restored.has(path);
  }

  #storeOf(place: Place): CheckpointStore {
    const { installation, fleet } = this.parts;
    const folder = storeFolder(installation, place);
    const known = this.#stores.get(folder);
    if (known) return known;
    const running = (): RunningRecord[] =>
      fleet
        .all()
        .map(({ record, guard }) => ({ ...record, mounts: [...record.mounts, ...(guard.view?.mounts ?? [])] }));
    const isUsers = (scope: Scope, path: string): boolean => this.#isUsers(scope, path);
    const store = new CheckpointStore({ installation, running, isUsers }, place);
    this.#dropIdleStores();
    this.#stores.set(folder, store);
    return store;
  }

  /** A store holds its last scan in memory. */
  #dropIdleStores(): void {
    for (const [folder, { place }] of this.#stores)
      if (this.#barrelsIn(place).length === 0) this.#stores.delete(folder);
  }

  #barrelsIn({ workspace, task }: Place): Barrel[] {
    return this.parts.fleet.all().filter(({ record }) => record.workspace === workspace && record.task === task);
  }

  #agentOf(barrel: Barrel): AgentCheckpoints {
    const { fleet, closing } = this.parts;
    const known = this.#agents.get(barrel);
    if (known) return known;
    const agent = new AgentCheckpoints({
      store: this.#storeOf(placeOf(barrel)),
      ...{ tool: barrel.record.tool, startedAt: barrel.record.startedAt, closing },
      alert: (text) => isUsable(barrel) && fleet.alert(barrel, printable(text)),
    });
    this.#agents.set(barrel, agent);
    return agent;
  }

  /** Either no running barrel has been able to write it, or its content was approved. */
  #isUsers(scope: Scope, path: string): boolean {
    const { fleet, approved, history } = this.parts;
    const writers = fleet.all().filter(({ record }) => canWrite(record, path));
    const isReadOnly = ({ guard }: Barrel): boolean =>
      guard.view?.plan?.guarded.some((guarded) => isAtOrBelow(path, guarded)) ?? false;
    if (writers.length > 0 && writers.every(isReadOnly) && !approved.isSuspect(path)) return true;
    try {
      const content = (tryStat(path)?.size ?? 0) <= MAX_APPROVED_BYTES ? readContent(path) : undefined;
      return content !== undefined && history.remembers(scope, path, content);
    } catch {
      // What cannot be read is not known to be the user's.
      return false;
    }
  }

  async #restore<T>(job: Job, steps: Step[], write: () => Promise<T>): Promise<T> {
    const { fleet } = this.parts;
    const result = await this.#restored.during(job, steps, write);
    // What came back is guarded before the undo is said to be done. A barrel for which that fails is stopped.
    const barrels = fleet.all().filter((one) => job.scope.roots.some((root) => canSee(one.record, root)));
    const guarded = barrels.filter((barrel) => isUsable(barrel) && barrel.guard.view);
    await Promise.allSettled(guarded.map((barrel) => fleet.guardAgain(barrel)));
    return result;
  }

  #onGone(name: string): void {
    const barrel = this.#known.get(name);
    this.#known.delete(name);
    if (!barrel) return;
    const place = placeOf(barrel);
    if (place.task === undefined) this.#inBackground(this.#storeOf(place).noteEnded(barrel.record.startedAt));
    if (this.#barrelsIn(place).length === 0) this.#restored.forget(place.workspace);
    this.#dropIdleStores();
  }

  async #expire(): Promise<void> {
    const { installation, closing, log } = this.parts;
    const parent = join(installation.home, 'checkpoints');
    for (const key of existsSync(parent) ? readdirSync(parent) : []) {
      try {
        const { workspace, task } = readStoreRecord(join(parent, key)) ?? {};
        if (workspace === undefined || closing.aborted) continue;
        await this.#storeOf({ workspace, task }).expire(this.#barrelsIn({ workspace, task }).length > 0, closing);
      } catch (error) {
        log(`Old checkpoints could not be dropped: ${messageOf(error)}`);
      }
    }
  }

  #inBackground(work: Promise<void>): void {
    this.#track(work).catch((error: unknown) => this.parts.log(`Checkpoints: ${messageOf(error)}`));
  }

  #track<T>(work: Promise<T>): Promise<T> {
    this.#work.add(work);
    return work.finally(() => this.#work.delete(work));
  }
}
