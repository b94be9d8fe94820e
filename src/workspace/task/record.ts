/** What Cooper remembers of a task. It lies beside the clone, where no barrel can reach it. */
import { existsSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import * as z from 'zod';
import { shortHash, type Installation } from '../../config/installation.ts';
import { codeOf, UsageError, UserError } from '../../errors.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { readText } from '../../files/text.ts';
import { isInside } from '../../files/untrusted.ts';
import { printable } from '../../text/printable.ts';
import type { TaskId } from '../../store/commands.ts';

const VERSION = 1;
export const OBJECT_ID = /^([0-9a-f]{40}|[0-9a-f]{64})$/;
const id = z.string().regex(OBJECT_ID);

/** Of one repository. */
const progress = z.object({
  /** The commit that its branch began at. A repository with no commit has none. */
  base: id.optional(),
  /** A commit of the files as the task got them, uncommitted changes included. */
  start: id,
  /** The work that was last fetched from the barrel, last applied, and last made a branch. */
  fetched: id.optional(),
  applied: id.optional(),
  branched: z.object({ work: id, commit: id }).optional(),
  /** The other branches and tags that `apply` has written, by their full names. */
  brought: z.record(z.string(), id).optional(),
  /** What `diff` last showed: the commits of the files and of HEAD, and the other work by its label. */
  shown: z.object({ files: id.optional(), head: id.optional(), items: z.record(z.string(), id) }).optional(),
});

const schema = z.object({
  version: z.literal(VERSION),
  name: z.string(),
  workspace: z.string(),
  /** The folder that was cloned or copied: the workspace, or the top of its repository. */
  root: z.string(),
  kind: z.enum(['clone', 'copy']),
  /** A remote engine's task is `staged` on this machine until it has been sent to its `volume`. */
  place: z.enum(['local', 'staged', 'volume']),
  createdAt: z.number(),
  ...progress.shape,
  /** Those that the task was given, outer ones first, with both paths from the top of the clone. */
  submodules: z.array(progress.extend({ path: z.string(), gitFolder: z.string() })).optional(),
});

export type Progress = z.infer<typeof progress>;
export type TaskRecord = z.infer<typeof schema>;

export function checkTaskName(name: string): void {
  if (/^[a-z0-9][\w.-]{0,39}$/i.test(name) && !/\.\.|\.(lock)?$/.test(name)) return;
  throw new UsageError(
    `"${printable(name.slice(0, 60))}" cannot name a task. Use up to 40 letters, digits, dashes, underscores and ` +
      'single dots, as in fix-login.',
  );
}

export const branchOf = ({ name }: { name: string }): string => `cooper/${name}`;

const folderName = ({ workspace, name }: TaskId): string => `${name}-${shortHash(`${workspace}\0${name}`, 12)}`;

export function taskFolder(installation: Installation, task: TaskId): string {
  checkTaskName(task.name);
  return join(installation.home, 'tasks', folderName(task));
}

/** Undefined if there is none. Throws for one that is damaged, from a newer Cooper, or another task's. */
export function readRecord(folder: string): TaskRecord | undefined {
  const file = join(folder, 'task.json');
  const text = readText(file);
  if (text === undefined) return undefined;
  const damaged = `${file} is damaged. Save what you need from the clone beside it, then delete ${folder}.`;
  let data: { version?: unknown } | null;
  try {
    data = JSON.parse(text);
  } catch (cause) {
    throw new UserError(damaged, { cause });
  }
  if (Number(data?.version) > VERSION) throw new UserError(`${file} is from a newer Cooper. Upgrade to use this task.`);
  const record = schema.safeParse(data).data;
  if (!record || folderName(record) !== basename(folder)) throw new UserError(damaged);
  return record;
}

export function writeRecord(folder: string, record: Omit<TaskRecord, 'version'>): void {
  writeAtomically(join(folder, 'task.json'), `${JSON.stringify({ version: VERSION, ...record }, null, 2)}\n`);
}

/** Oldest first. One that cannot be read is left out, and says why when it is asked for by name. */
export function listRecords(installation: Installation): TaskRecord[] {
  const parent = join(installation.home, 'tasks');
  const records = (existsSync(parent) ? readdirSync(parent) : []).flatMap((name) => {
    try {
      return readRecord(join(parent, name)) ?? [];
    } catch (error) {
      // One bad entry, or a stray file, must not hide the other tasks. Nothing is deleted for being absent from this list.
      if (error instanceof UserError || ['ENOTDIR', 'EACCES'].includes(codeOf(error) ?? '')) return [];
      throw error;
    }
  });
  return records.sort((a, b) => a.createdAt - b.createdAt);
}

/** The task that `name` means in `folder`: its own, or else one of the same repository. */
export function findTask(installation: Installation, folder: string, name: string): TaskId {
  if (readRecord(taskFolder(installation, { workspace: folder, name }))) return { workspace: folder, name };
  const all = listRecords(installation);
  const inRepository = all.filter(({ root }) => isInside(folder, root));
  const named = all.filter((task) => task.name === name);
  // A task whose workspace was deleted can be named from any folder.
  const candidates = named.filter((task) => inRepository.includes(task) || !existsSync(task.workspace));
  if (candidates.length === 1) return { workspace: candidates[0]!.workspace, name };
  const remedy =
    named.length > 0
      ? `Run this in ${named.map(({ workspace }) => workspace).join(' or ')}.`
      : inRepository.length > 0
        ? `Its tasks are: ${inRepository.map((task) => task.name).join(', ')}.`
        : `Start one with \`cooper TOOL --task ${name}\`.`;
  throw new UserError(printable(`${folder} has no task named ${name}. ${remedy}`));
}
