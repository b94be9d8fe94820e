/** Queues and cancels the jobs that run on tasks. */
import { abortable } from '../../async/abortable.ts';
import { KeyedLock } from '../../async/keyed-lock.ts';

/** Jobs of different kinds do not wait for each other, because a review populates and opens its task. */
export type JobKind = 'open' | 'populate' | 'review';

export interface JobOptions {
  /** Aborts this job, queued or running, and no other. */
  signal?: AbortSignal;
  /** Aborts this job only while it is still queued. */
  queueSignal?: AbortSignal;
}

interface Job {
  folder: string;
  controller: AbortController;
  result: Promise<unknown>;
}

export class TaskJobs {
  readonly #lock = new KeyedLock();
  readonly #jobs = new Set<Job>();

  /**
   * Runs one job of a kind at a time for each task folder. An aborted job that is still queued rejects at once and never
   * runs. One that is running rejects when it has cleaned up.
   */
  async run<T>(
    kind: JobKind,
    folder: string,
    options: JobOptions,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const controller = new AbortController();
    const signal = AbortSignal.any([controller.signal, options.signal ?? []].flat());
    const whileQueued = AbortSignal.any([signal, options.queueSignal ?? []].flat());
    let started = false;
    const result = this.#lock.withLock(`${kind} ${folder}`, () => {
      whileQueued.throwIfAborted();
      started = true;
      return work(signal);
    });
    const job = { folder, controller, result };
    this.#jobs.add(job);
    try {
      return await abortable(result, whileQueued);
    } catch (error) {
      if (started) return await result;
      throw error;
    } finally {
      this.#jobs.delete(job);
    }
  }

  /** Aborts every job of a task with `reason`, and resolves when all have ended. Their callers get the errors. */
  async cancel(folder: string, reason: Error): Promise<void> {
    const jobs = [...this.#jobs].filter((job) => job.folder === folder);
    for (const { controller } of jobs) controller.abort(reason);
    await Promise.allSettled(jobs.map(({ result }) => result));
  }
}
