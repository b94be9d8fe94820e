/** Tasks: private clones that barrels work in, and the way that their work comes back. See docs/tasks.md. */
import { mkdirSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import type { Installation } from '../config/installation.ts';
import { messageOf, UserError } from '../errors.ts';
import { ensureBelow, isInside, removeTree } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import { quote } from '../text/quote.ts';
import type { TaskView } from '../store/barrels.ts';
import type { TaskId } from '../store/commands.ts';
import { lastWords } from './git.ts';
import { planWorkspace } from './plan.ts';
import { applyFiles, count, warnOfHostRun } from './task/apply.ts';
import { applyBranch } from './task/branch.ts';
import { createClone } from './task/create.ts';
import { branchOf, listRecords, readRecord, taskFolder, writeRecord, type TaskRecord } from './task/record.ts';
import { sourceOf } from './task/source.ts';
import { listPaths, Store } from './task/store.ts';
import { tar } from './task/tar.ts';
import { fetchWork, type RunScript, type Work } from './task/work.ts';

export interface TaskHost {
  installation: Installation;
  /** The engine cannot see this machine's files, so a clone is a volume. */
  remote: boolean;
  /** Runs bash in a barrel of the task. It may call `open`, but must not wait for `populate`. */
  inClone(task: TaskId, ...script: Parameters<RunScript>): ReturnType<RunScript>;
  /** Stops the task's barrels, and drops their homes, services and volumes. */
  release(task: TaskId): Promise<void>;
}

type Changes = NonNullable<TaskView['changes']>;

interface Review {
  record: TaskRecord;
  store: Store;
  work: Work;
}

export class Tasks {
  readonly #host: TaskHost;
  readonly #turns = new Map<string, Promise<unknown>>();
  readonly #changes = new Map<string, Changes>();

  constructor(host: TaskHost) {
    this.#host = host;
  }

  /** Makes the task if it is new. A barrel mounts `folder` at `root`: the workspace, or the top of its repository. */
  open(task: TaskId): Promise<{ folder: string; root: string }> {
    return this.#inTurn('open', task, async (folder) => {
      const { root, place } = readRecord(folder) ?? (await this.#create(task, folder));
      if ((place === 'local') === this.#host.remote) {
        const where = place === 'local' ? 'this machine' : 'a remote engine';
        throw new UserError(`The task ${task.name} is on ${where}. Use the engine that it began on, or another name.`);
      }
      // The barrel's working folder may be one that git does not track, or one that a barrel has made a link.
      if (place !== 'volume') ensureBelow(join(folder, 'clone'), relative(root, task.workspace));
      return { folder: join(folder, 'clone'), root };
    });
  }

  /** Sends a new task's clone to its volume on a remote engine, once. */
  populate(task: TaskId): Promise<void> {
    return this.#inTurn('populate', task, async (folder) => {
      const record = this.#record(task);
      if (record.place !== 'staged') return;
      const clone = join(folder, 'clone');
      const top = quote(relative(record.workspace, record.root) || '.');
      const script = `cd ${top} && tar --no-same-owner --no-overwrite-dir -xf - && { git update-index -q --refresh; true; }`;
      const archive = tar(clone, ['-cf', '-', '.']);
      const send = async (): Promise<void> => {
        const { code, stderr } = await this.#host.inClone(task, script, { stdin: archive.output });
        if (code !== 0) throw new UserError(`Cooper could not send ${task.name} to the engine: ${lastWords(stderr)}`);
        archive.output.resume();
      };
      await Promise.all([send(), archive.done]).finally(archive.stop);
      this.#update(task, { place: 'volume' });
      await removeTree(clone);
      mkdirSync(clone);
    });
  }

  /** `changes` is as the last look at each task found it. */
  list(): TaskView[] {
    return listRecords(this.#host.installation).map(({ name, workspace, createdAt }) => {
      const changes = this.#changes.get(this.#folder({ name, workspace }));
      return { name, workspace, branch: branchOf({ name }), createdAt, ...(changes && { changes }) };
    });
  }

  changes(task: TaskId): Promise<Changes> {
    return this.#review(task, (review) => this.#measure(review));
  }

  /** All the work since the task began, committed or not, as a patch that `git apply` takes. */
  diff(task: TaskId): Promise<Buffer> {
    return this.#review(task, ({ record, store, work }) =>
      store.run(['-c', 'core.quotePath=false', 'diff-tree', '-p', '-M', '--binary', record.start, work.files], {
        maxBytes: 64 << 20,
      }),
    );
  }

  /** Resolves with a sentence or two on what it did. */
  apply(task: TaskId, { branch }: { branch: boolean }): Promise<string> {
    return this.#review(task, async (review) => {
      const guarded = await this.#guarded(review.record.root);
      const [said, paths] = await (branch ? this.#toBranch(review) : this.#toFiles(review));
      await this.#measure({ ...review, record: this.#record(task) });
      return said + warnOfHostRun(paths, guarded);
    });
  }

  async remove(task: TaskId, { force }: { force: boolean }): Promise<void> {
    const { name } = this.#record(task);
    if (!force) {
      const pending = await this.#review(task, unapplied).catch((error) => {
        throw new UserError(`${messageOf(error)} To remove ${name} unseen, add --force.`);
      });
      if (pending > 0) {
        throw new UserError(
          `The task ${name} has work in ${count(pending, 'file')} that was not applied. ` +
            `Take it with \`cooper apply ${name}\`, or drop it with \`cooper rm ${name} --force\`.`,
        );
      }
    }
    await this.#host.release(task);
    await this.#inTurn('open', task, async (folder) => {
      // The record first: a clone that is half deleted must never pass for a task that deleted half the files.
      rmSync(join(folder, 'task.json'), { force: true });
      this.#changes.delete(folder);
      await removeTree(folder);
    });
  }

  async #create(task: TaskId, folder: string): Promise<TaskRecord> {
    const { hidden, ...source } = await sourceOf(this.#host.installation, task);
    await removeTree(folder);
    try {
      const beginning = await createClone(folder, { ...source, hidden });
      const place = this.#host.remote ? 'staged' : 'local';
      writeRecord(folder, { ...source, ...beginning, place, createdAt: Date.now() });
    } catch (error) {
      await removeTree(folder);
      throw error;
    }
    return this.#record(task);
  }

  async #toFiles({ record, store, work }: Review): Promise<[string, string[]]> {
    const { written, submodules } = await applyFiles(record, store, work.files);
    this.#update(record, { applied: work.files });
    const left = submodules.length > 0 ? ` These submodules were left as they are: ${listPaths(submodules)}.` : '';
    if (written.length === 0) return [`The task ${record.name} has nothing new to apply.${left}`, []];
    return [`Applied ${record.name}: ${count(written.length, 'file')} changed.${left}`, written];
  }

  async #toBranch({ record, store, work }: Review): Promise<[string, string[]]> {
    const commit = await applyBranch(record, store, work);
    if (!commit) return [`The task ${record.name} has nothing to put on a branch.`, []];
    this.#update(record, { branched: { work: work.files, commit } });
    const commits = count(await countCommits(store, record.base, commit), 'commit');
    const changes = await store.changes(record.base ?? (await store.tree(undefined, [])), commit);
    return [
      `The branch ${branchOf(record)} has the work of ${record.name}, in ${commits}.`,
      changes.map(({ path }) => path),
    ];
  }

  /** Hooks and settings that this repository keeps among its files. */
  async #guarded(root: string): Promise<string[]> {
    const plan = await planWorkspace(this.#host.installation, root, { forbidden: [] }).catch(() => undefined);
    const paths = plan ? [...plan.guarded, ...plan.watched] : [];
    return paths.filter((path) => isInside(path, root)).map((path) => relative(root, path));
  }

  async #measure(review: Review): Promise<Changes> {
    const { record, store, work } = review;
    const summary = await store.text(['diff-tree', '-r', '-M', '--shortstat', record.start, work.files]);
    const number = (word: string): number => Number(new RegExp(`(\\d+) ${word}`).exec(summary)?.[1] ?? 0);
    const changes = {
      files: number('file'),
      added: number('insertion'),
      removed: number('deletion'),
      commits: work.head ? await countCommits(store, record.base, work.head) : 0,
      applied: Boolean(record.applied ?? record.branched) && (await unapplied(review)) === 0,
    };
    this.#changes.set(this.#folder(record), changes);
    return changes;
  }

  #review<T>(task: TaskId, use: (review: Review) => Promise<T>): Promise<T> {
    return this.#inTurn('review', task, async (folder) => {
      await this.populate(task);
      const record = this.#record(task);
      const store = new Store(folder);
      const work = await fetchWork(record, store, (script, io) => this.#host.inClone(task, script, io));
      if (work.files !== record.fetched) this.#update(task, { fetched: work.files });
      return use({ record, store, work });
    });
  }

  /** One job of a kind at a time for each task. Kinds do not wait for each other, since a review opens its task. */
  async #inTurn<T>(kind: string, task: TaskId, job: (folder: string) => Promise<T>): Promise<T> {
    const folder = this.#folder(task);
    const key = `${kind} ${folder}`;
    const start = (): Promise<T> => job(folder);
    const turn = (this.#turns.get(key) ?? Promise.resolve()).then(start, start);
    this.#turns.set(key, turn);
    return turn.finally(() => this.#turns.get(key) === turn && this.#turns.delete(key));
  }

  #folder(task: TaskId): string {
    return taskFolder(this.#host.installation, task);
  }

  #record(task: TaskId): TaskRecord {
    const record = readRecord(this.#folder(task));
    if (record) return record;
    throw new UserError(`${printable(task.workspace)} has no task named ${task.name}. Start it with --task.`);
  }

  #update(task: TaskId, change: Partial<TaskRecord>): void {
    writeRecord(this.#folder(task), { ...this.#record(task), ...change });
  }
}

/** How many files differ from what the user has taken, in either way. */
async function unapplied({ record, store, work }: Review): Promise<number> {
  const taken = [record.applied ?? record.start, record.branched?.work ?? []].flat();
  const differences = await Promise.all(taken.map((commit) => store.changes(commit, work.files)));
  return Math.min(...differences.map((changes) => changes.length));
}

const countCommits = async (store: Store, base: string | undefined, head: string): Promise<number> =>
  Number(await store.text(['rev-list', '--count', head, ...(base ? [`^${base}`] : [])]));
