/** Repeats in the real repository what a command did in the mirror: all of it, or none. */
import { constants, copyFileSync, mkdirSync, readlinkSync, renameSync, rmdirSync, rmSync, symlinkSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Invocation } from '../invocation.ts';
import { allowing, catchingSignals, copyWithTime, lockFile, tryStat } from './disk.ts';
import { confirmEdits, requestEdits, writeEdits, type Edit } from './host.ts';
import { changedMeanwhile, hasMoved, type FileMove, type Outcome } from './outcome.ts';
import { atTop, tryGit, type Repository } from './repository.ts';

/** Thrown while the repository is still as it was. */
export class Refusal extends Error {}

/** The commit, the branch and what is staged. A `git status` elsewhere rewrites the index, and changes none of these. */
export function stateOf(invocation: Invocation, repository: Repository): string {
  const top = atTop(invocation, repository);
  const questions = [
    ['symbolic-ref', '-q', 'HEAD'],
    ['rev-parse', '-q', '--verify', 'HEAD'],
    ['ls-files', '-z', '-v', '--stage'],
  ];
  return questions.map((args) => tryGit(top, args)).join('\n');
}

/** `state` is from `stateOf`, before the mirror was made. */
export function publish(
  invocation: Invocation,
  repository: Repository,
  outcome: Outcome,
  state: string,
): Promise<void> {
  const { index } = repository;
  const { guarded, files, gitFiles } = outcome;
  const command = ['git', invocation.subcommand, ...invocation.args].join(' ');
  const check = (): void => {
    const moved = [...files, ...gitFiles].find((move) => move.path !== index && hasMoved(move));
    if (moved) throw changedMeanwhile(moved.path);
    if (stateOf(invocation, repository) !== state) throw changedMeanwhile('The index or HEAD');
  };
  const interrupted = new AbortController();

  // A signal withdraws a change that is held. After that it would leave half of one.
  return catchingSignals(
    (signal) => interrupted.abort(signal),
    async () => {
      const locks = new Set<string>();
      let left: Edit[] | undefined;
      try {
        try {
          check();
          if (guarded.length > 0) left = await requestEdits(command, guarded, interrupted.signal);
          for (const path of new Set([index, ...lockable(gitFiles)])) locks.add(await lockFile(path));
          check();
        } catch (error) {
          if (left) await undo(command, guarded, left);
          const { aborted, reason } = interrupted.signal;
          throw new Refusal(aborted ? 'It was interrupted.' : (error as Error).message, { cause: reason });
        }
        writeFiles(outcome, left ?? []);
        writeGitFiles(outcome, locks);
      } finally {
        for (const lock of locks) rmSync(lock, { force: true });
      }
      removeFolders(outcome.oldFolders);
      if (left) await confirmEdits();
      // The index has the mirror's inode numbers. If this fails, the next command that reads the files mends them.
      tryGit(atTop(invocation, repository), ['update-index', '-q', '--unmerged', '--refresh']);
    },
  );
}

/** A ref whose folder is still a file, as when `a` becomes `a/b`, cannot be locked, and nothing else can write it. */
const lockable = (moves: FileMove[]): string[] =>
  moves.map(({ path }) => path).filter((path) => tryStat(dirname(path))?.isDirectory());

/** Puts back what the host has written. It knows those contents, so the user is not asked. */
async function undo(command: string, edits: Edit[], left: Edit[]): Promise<void> {
  const back = edits.flatMap((edit) => {
    const { path, before, after } = edit;
    if (!left.includes(edit)) return { path, before: after, after: before };
    return before && !tryStat(path) ? { path, before: undefined, after: before } : [];
  });
  if (back.length > 0) writeEdits(await requestEdits(`undo ${command}`, back));
  await confirmEdits();
}

/** A folder that is a mount is left to the host, and one that has gained a file stays, as it does with git. */
function removeFolders(folders: string[]): void {
  for (const folder of folders) allowing(['ENOENT', 'ENOTDIR', 'ENOTEMPTY', 'EBUSY', 'EROFS'], () => rmdirSync(folder));
}

function writeFiles({ files, newFolders, oldFolders }: Outcome, left: Edit[]): void {
  for (const { path } of [...files, ...left.filter(({ after }) => !after)])
    if (tryStat(path)?.isDirectory() === false) rmSync(path);
  removeFolders(oldFolders);
  for (const folder of newFolders) allowing(['EEXIST', 'ENOTDIR'], () => mkdirSync(folder, { recursive: true }));
  for (const { path, from } of files) {
    if (!from) continue;
    mkdirSync(dirname(path), { recursive: true });
    if (tryStat(from)?.isSymbolicLink()) symlinkSync(readlinkSync(from, 'buffer'), path);
    else copyFileSync(from, path, constants.COPYFILE_EXCL);
  }
  const created = left.filter(({ after }) => after);
  writeEdits(created);
}

/** Each lock that becomes its file is taken out of `locks`. HEAD comes last, when what it names exists. */
function writeGitFiles({ gitFiles, oldFolders }: Outcome, locks: Set<string>): void {
  for (const { path, from } of gitFiles) if (!from) rmSync(path, { force: true });
  const isHead = ({ path }: FileMove): number => Number(path.endsWith('/HEAD'));
  for (const { path, from } of gitFiles.toSorted((a, b) => isHead(a) - isHead(b))) {
    if (!from) continue;
    if (tryStat(path)?.isDirectory()) removeFolders(oldFolders);
    mkdirSync(dirname(path), { recursive: true });
    copyWithTime(from, `${path}.lock`);
    renameSync(`${path}.lock`, path);
    locks.delete(`${path}.lock`);
  }
}
