/** Tasks: private clones that barrels work in, and the way that their work comes back. See docs/tasks.md. */
import { mkdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { abortable } from '../async/abortable.ts';
import { storeFolder } from '../checkpoints/location.ts';
import { removeStore } from '../checkpoints/lock.ts';
import type { Installation } from '../config/installation.ts';
import { messageOf, UserError } from '../errors.ts';
import { removeTree } from '../files/remove.ts';
import { ensureBelow } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import type { TaskView } from '../store/barrels.ts';
import type { TaskId } from '../store/commands.ts';
import { collect, hasOutsideWorktrees } from './task/collect.ts';
import { countChanges, countLosses, type Changes, type Losses } from './task/count.ts';
import { createClone } from './task/create.ts';
import { deliver, type ApplyOptions } from './task/deliver.ts';
import { createTaskFolder, deleteTaskFolder } from './task/folder.ts';
import { refOf } from './task/items.ts';
import { TaskJobs, type JobOptions } from './task/jobs.ts';
import { partsOf, storeOf, withProgress } from './task/parts.ts';
import { branchOf, listRecords, readRecord, taskFolder, writeRecord, type TaskRecord } from './task/record.ts';
import type { Review } from './task/review.ts';
import { outsideWorktreesScript } from './task/script-prelude.ts';
import { showAll, showItem, type TaskDiff, type UpdatePart } from './task/show.ts';
import { sourceOf } from './task/source.ts';
import type { RunScript } from './task/spool.ts';
import { uploadClone } from './task/upload.ts';

export type { Losses };

export interface TaskHost {
  installation: Installation;
  /** The engine cannot see this machine's files, so a clone is a volume. */
  remote: boolean;
  /** Runs bash in the task's review barrel. It may call `open`, but must not call `populate`. */
  inClone(task: TaskId, ...script: Parameters<RunScript>): ReturnType<RunScript>;
  /** Runs bash in each of the task's other barrels that is running. Resolves with false if one is stopped. */
  inAgents(task: TaskId, script: string, signal?: AbortSignal): Promise<boolean>;
  /** Stops everything that can write the task's clone, and keeps its data. Rejects if anything may still run. */
  stopBarrels(task: TaskId): Promise<void>;
  /** Stops the task's barrels, and drops their homes, services and volumes. */
  release(task: TaskId): Promise<void>;
}

/** The token for work that could not be counted. A user who confirms it accepts any loss. */
const UNCOUNTED = 'uncounted';
/** How long counting and removal wait for the task's other jobs. */
const QUEUE_LIMIT_MS = 30_000;

const beingRemoved = ({ name }: TaskId): UserError =>
  new UserError(`The task ${name} is being removed. Wait for that to end, or use another name.`);

/** Gives `use` a signal that aborts when the task's other jobs have had long enough to end. */
async function withQueueLimit<T>({ name }: TaskId, use: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const limit = new AbortController();
  const busy = new UserError(`The task ${name} is busy with an earlier command. Try again when that has ended.`);
  const timer = setTimeout(() => limit.abort(busy), QUEUE_LIMIT_MS);
  return use(limit.signal).finally(() => clearTimeout(timer));
}

export class Tasks {
  readonly #host: TaskHost;
  readonly #jobs = new TaskJobs();
  readonly #changes = new Map<string, Changes>();
  /** The folders of tasks that had a worktree outside the clone at their last review. */
  readonly #withWorktrees = new Set<string>();
  /** Removals that have begun to stop barrels. No agent may start in these tasks. */
  readonly #removals = new Set<{ folder: string }>();
  /** The folders of tasks whose removal is decided. No job may start on them. */
  readonly #deleting = new Set<string>();

  constructor(host: TaskHost) {
    this.#host = host;
  }

  /** Creates the task if it is new. A barrel mounts `folder` at `root`: the workspace, or the top of its repository. */
  async open(
    task: TaskId,
    signal?: AbortSignal,
    note?: (text: string) => void,
  ): Promise<{ folder: string; root: string }> {
    const folder = this.#usableFolder(task);
    return this.#jobs.run('open', folder, { signal }, async (signal) => {
      const { root, place } = readRecord(folder) ?? (await this.#create(task, folder, signal, note));
      if ((place === 'local') === this.#host.remote) {
        const where = place === 'local' ? 'this machine' : 'a remote engine';
        throw new UserError(`The task ${task.name} is on ${where}. Use the engine that it began on, or another name.`);
      }
      // The barrel's working folder may be one that git does not track, or one that a barrel has made a link.
      if (place !== 'volume') ensureBelow(join(folder, 'clone'), relative(root, task.workspace));
      return { folder: join(folder, 'clone'), root };
    });
  }

  /**
   * Sends a new task's clone to its volume on a remote engine, once. Call it on every engine, after an agent's barrel has
   * started and before anything runs there: it also refuses a task that is being removed.
   */
  async populate(task: TaskId, signal?: AbortSignal): Promise<void> {
    await this.#upload(task, signal);
    const folder = this.#folder(task);
    if ([...this.#removals].some((removal) => removal.folder === folder)) throw beingRemoved(task);
  }

  /** `changes` is from the last time that each task's changes were counted. */
  list(): TaskView[] {
    return listRecords(this.#host.installation).map(({ name, workspace, createdAt }) => {
      const changes = this.#changes.get(this.#folder({ name, workspace }));
      return { name, workspace, branch: branchOf({ name }), createdAt, ...(changes && { changes }) };
    });
  }

  changes(task: TaskId): Promise<Changes> {
    return this.#review(task, {}, (reviews) => this.#recount(task, reviews));
  }

  /** All the work since the task began, committed or not, or `only` one item of its other work. It counts as seen. */
  diff(task: TaskId, only?: string): Promise<TaskDiff> {
    const update = this.#updater(task);
    return this.#review(task, {}, (reviews) =>
      only === undefined ? showAll(reviews, update) : showItem(reviews, only, update),
    );
  }

  /** Resolves with a few sentences on what it did. */
  apply(task: TaskId, options: ApplyOptions): Promise<string> {
    return this.#review(task, {}, async (fetched, run) => {
      // Stores with no abort signal: git must not be killed while it writes the user's files.
      const reviews = fetched.map((review, index) => ({ ...review, store: storeOf(this.#folder(task), index) }));
      const message = await deliver(this.#host.installation, reviews, options, { update: this.#updater(task), run });
      const after = partsOf(this.#record(task)).map((record, index) => {
        const items = reviews[index]!.items.filter((item) => record.brought?.[refOf(record, item)] !== item.id);
        return { ...reviews[index]!, record, items };
      });
      await this.#recount(task, after);
      return message;
    });
  }

  /** What removing the task now would lose. */
  async losses(task: TaskId): Promise<Losses> {
    this.#record(task);
    return this.#countLosses(task).catch((error: unknown) => ({
      summary: `work that could not be counted (${messageOf(error).replace(/\.$/, '')})`,
      token: UNCOUNTED,
    }));
  }

  /**
   * Drops the task. With `expect`, a token from `losses`, it drops that work and no other. Otherwise it drops any work
   * with `force`, and none without.
   */
  async remove(task: TaskId, { force, expect }: { force: boolean; expect?: string }): Promise<void> {
    this.#record(task);
    if (expect === undefined ? force : expect === UNCOUNTED) return this.#delete(task);
    // This first count lets the usual refusal leave the agent running.
    if (expect === undefined) await this.#refuseLosses(task);
    const removal = { folder: this.#folder(task) };
    this.#removals.add(removal);
    try {
      const worktreesSaved =
        this.#withWorktrees.has(removal.folder) &&
        (await withQueueLimit(task, (limit) => abortable(this.#saveWorktrees(task, limit), limit)));
      await this.#host.stopBarrels(task);
      // This count decides, because nothing can write the clone any more.
      await this.#refuseLosses(task, expect, worktreesSaved);
      await this.#delete(task);
    } finally {
      this.#removals.delete(removal);
    }
  }

  async #refuseLosses(task: TaskId, accepted?: string, worktreesSaved?: boolean): Promise<void> {
    const { name } = task;
    const { summary, token } = await this.#countLosses(task, worktreesSaved).catch((error: unknown) => {
      throw new UserError(
        `${messageOf(error)} To remove ${name} without counting its work, use \`cooper rm ${name} --force\`.`,
      );
    });
    if (summary === undefined || token === accepted) return;
    throw new UserError(
      accepted === undefined
        ? `The task ${name} has work that was not applied: ${summary}. ` +
            `Take it with \`cooper apply ${name}\`, or drop it with \`cooper rm ${name} --force\`.`
        : `The task ${name} was not removed, because its work has changed since you were asked. ` +
            `It now has ${summary}. Review it, and remove it again.`,
    );
  }

  #countLosses(task: TaskId, worktreesSaved?: boolean): Promise<Losses> {
    return withQueueLimit(task, (queueSignal) => this.#review(task, { queueSignal, worktreesSaved }, countLosses));
  }

  async #delete(task: TaskId): Promise<void> {
    const folder = this.#usableFolder(task);
    this.#deleting.add(folder);
    try {
      await withQueueLimit(task, (limit) => abortable(this.#jobs.cancel(folder, beingRemoved(task)), limit));
      await this.#host.release(task);
      this.#changes.delete(folder);
      this.#withWorktrees.delete(folder);
      await deleteTaskFolder(folder).finally(() => this.#removeCheckpoints(task));
    } finally {
      this.#deleting.delete(folder);
    }
  }

  async #create(task: TaskId, folder: string, signal: AbortSignal, note?: (text: string) => void): Promise<TaskRecord> {
    const { hidden, taskFiles, ...source } = await abortable(sourceOf(this.#host.installation, task), signal);
    // A crash may have left those of an earlier task of this name.
    await this.#removeCheckpoints(task);
    await createTaskFolder(folder, async (draft) => {
      const { notes, ...commits } = await createClone(draft, { ...source, hidden, taskFiles }, signal);
      for (const text of notes) note?.(text);
      const place = this.#host.remote ? 'staged' : 'local';
      writeRecord(draft, { ...source, ...commits, place, createdAt: Date.now() });
    });
    return this.#record(task);
  }

  #removeCheckpoints({ workspace, name }: TaskId): Promise<void> {
    return removeStore(storeFolder(this.#host.installation, { workspace, task: name }));
  }

  async #upload(task: TaskId, signal?: AbortSignal): Promise<void> {
    const folder = this.#usableFolder(task);
    return this.#jobs.run('populate', folder, { signal }, async (signal) => {
      const record = this.#record(task);
      if (record.place !== 'staged') return;
      const clone = join(folder, 'clone');
      await uploadClone(record, clone, (script, io) => this.#host.inClone(task, script, io), signal);
      writeRecord(folder, { ...this.#record(task), place: 'volume' });
      await removeTree(clone);
      mkdirSync(clone);
    });
  }

  async #recount(task: TaskId, reviews: Review[]): Promise<Changes> {
    const changes = await countChanges(reviews);
    this.#changes.set(this.#folder(task), changes);
    return changes;
  }

  #saveWorktrees(task: TaskId, signal: AbortSignal): Promise<boolean> {
    return this.#host.inAgents(task, outsideWorktreesScript(partsOf(this.#record(task))[0]!.top), signal);
  }

  /** `worktreesSaved` is the result of `#saveWorktrees`, where that ran just before the barrels were stopped. */
  async #review<T>(
    task: TaskId,
    { worktreesSaved, ...options }: JobOptions & { worktreesSaved?: boolean },
    use: (reviews: Review[], run: RunScript) => Promise<T>,
  ): Promise<T> {
    const folder = this.#usableFolder(task);
    return this.#jobs.run('review', folder, options, async (signal) => {
      await this.#upload(task, signal);
      const run: RunScript = (script, io) => {
        signal.throwIfAborted();
        return abortable(this.#host.inClone(task, script, { ...io, signal }), signal);
      };
      const saveWorktrees = async (): Promise<boolean> =>
        worktreesSaved ?? abortable(this.#saveWorktrees(task, signal), signal);
      const reviews = await collect(folder, this.#record(task), { run, saveWorktrees }, signal);
      if (hasOutsideWorktrees(reviews)) this.#withWorktrees.add(folder);
      for (const { record, work } of reviews) {
        if (work.fetched !== record.fetched) this.#updater(task)(record.path, { fetched: work.fetched });
      }
      return use(reviews, run);
    });
  }

  #folder(task: TaskId): string {
    return taskFolder(this.#host.installation, task);
  }

  #usableFolder(task: TaskId): string {
    const folder = this.#folder(task);
    if (this.#deleting.has(folder)) throw beingRemoved(task);
    return folder;
  }

  #record(task: TaskId): TaskRecord {
    const record = readRecord(this.#folder(task));
    if (record) return record;
    throw new UserError(`${printable(task.workspace)} has no task named ${task.name}. Start it with --task.`);
  }

  #updater(task: TaskId): UpdatePart {
    return (path, change) => writeRecord(this.#folder(task), withProgress(this.#record(task), path, change));
  }
}
