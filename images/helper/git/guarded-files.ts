/** Lets a git command finish whole although some files are read-only or hidden. docs/git.md explains how. */
import type { SpawnOptions } from 'node:child_process';
import { createWriteStream, mkdirSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { hasOption, operandsOf } from './files/arguments.ts';
import { isShellAlias, relayingChildren } from './files/children.ts';
import { SCRATCH } from './files/disk.ts';
import { cacheView, HiddenView } from './files/hidden.ts';
import { mayChangeProtected, writesWorkTree } from './files/predict.ts';
import { Protection, readMounts } from './files/protection.ts';
import { findRepository, type Repository } from './files/repository.ts';
import { parseInvocation, runGit, type Invocation } from './invocation.ts';

/** Called by hidden.sh, with the masks as it read them. */
const CACHE_COMMAND = 'cooper-cache-hidden';
/** Called by hidden.sh, with a whole command line that must not take the fast path after all. */
const RUN_COMMAND = 'cooper-run-hidden';
const WRITE_INDEX = ['add', 'stage', 'commit'];
/** These come here only as aliases. */
const READ_INDEX = ['status', 'diff', 'diff-files', 'diff-index', 'describe', 'grep', 'ls-files'];

const usesFiles = ({ subcommand }: Invocation): boolean =>
  writesWorkTree(subcommand) || [...WRITE_INDEX, ...READ_INDEX, CACHE_COMMAND].includes(subcommand);

export async function withGuardedFiles(invocation: Invocation): Promise<number> {
  const { program, cwd, env, subcommand, args } = invocation;
  if (subcommand === RUN_COMMAND) return withGuardedFiles(parseInvocation(program, args, cwd, env));
  if (!usesFiles(invocation)) return runGit(isShellAlias(invocation) ? relayingChildren(invocation) : invocation);
  if (['-h', '--help'].includes(args[0] ?? '')) return runGit(invocation);
  const mounts = readMounts();
  if (WRITE_INDEX.includes(subcommand) && !mounts.some(({ hidden }) => hidden)) return runGit(invocation);
  const repository = findRepository(invocation);
  if (!repository) return subcommand === CACHE_COMMAND ? 1 : runGit(invocation);
  const protection = new Protection(mounts, repository);
  if (subcommand === CACHE_COMMAND) return (cacheView(invocation, repository, protection.hidden, args[0] ?? ''), 0);

  const view = protection.hidden.length > 0 ? new HiddenView(invocation, repository, protection.hidden) : undefined;
  const input = readsPatchFromInput(invocation) ? await saveInput() : undefined;
  try {
    return await run(invocation, repository, protection, view, input && join(input, 'patch'));
  } finally {
    view?.close();
    if (input) rmSync(input, { recursive: true });
  }
}

async function run(
  invocation: Invocation,
  repository: Repository,
  protection: Protection,
  view: HiddenView | undefined,
  patch: string | undefined,
): Promise<number> {
  const { subcommand } = invocation;
  const overrides: SpawnOptions = patch ? { stdio: [openSync(patch, 'r'), 'inherit', 'inherit'] } : {};
  if (view && WRITE_INDEX.includes(subcommand)) return view.run(invocation, overrides);
  const reading = view?.reading(invocation) ?? invocation;
  if (!writesWorkTree(subcommand)) return runGit(reading);
  const privateIndex = reading.env === invocation.env ? undefined : reading.env.GIT_INDEX_FILE;
  if (mayChangeProtected(reading, { ...repository, index: privateIndex ?? repository.index }, protection, patch)) {
    const { runMirrored } = await import('./files/mirrored-run.ts');
    return runMirrored(invocation, repository, protection, overrides);
  }
  // What it brings in is known only once it has fetched.
  if (subcommand === 'pull') return runGit(relayingChildren(invocation, privateIndex));
  return view ? view.run(invocation, overrides) : runGit(invocation, overrides);
}

function readsPatchFromInput({ subcommand, args }: Invocation): boolean {
  if (subcommand !== 'apply' && subcommand !== 'am') return false;
  const resuming = ['continue', 'resolved', 'skip', 'abort', 'quit', 'retry', 'show-current-patch', 'allow-empty'];
  if (subcommand === 'am' && hasOption(args, 'ri', ...resuming)) return false;
  const files = operandsOf(
    args.filter((_, at) => !/^(-[pC]|--(directory|exclude|include|whitespace))$/.test(args[at - 1] ?? '')),
  );
  return files.length === 0 || files.includes('-');
}

/** Returns a folder that has it as `patch`. */
async function saveInput(): Promise<string> {
  const { pipeline } = await import('node:stream/promises');
  mkdirSync(SCRATCH, { recursive: true });
  const folder = mkdtempSync(join(SCRATCH, 'input-'));
  await pipeline(process.stdin, createWriteStream(join(folder, 'patch')));
  return folder;
}
