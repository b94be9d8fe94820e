/** Asks the real git about the repository that a command runs in. */
import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import type { Invocation } from '../invocation.ts';

export interface Repository {
  top: string;
  /** This work tree's own git folder, and the one that all work trees share. */
  gitFolder: string;
  common: string;
  index: string;
}

interface QueryOptions {
  input?: string;
  env?: NodeJS.ProcessEnv;
}

function spawnGit({ program, cwd, env, options }: Invocation, args: string[], more: QueryOptions) {
  const result = spawnSync(program, ['-C', cwd, ...options, '--no-pager', ...args], {
    env: { ...env, GIT_OPTIONAL_LOCKS: '0', ...more.env },
    input: more.input ?? '',
    encoding: 'utf8',
    maxBuffer: Infinity,
  });
  // Git may exit before it has read its input, and then its status tells.
  if (result.error && result.status === null) throw result.error;
  return result;
}

/** Its output, or undefined if it fails. */
export function tryGit(invocation: Invocation, args: string[], more: QueryOptions = {}): string | undefined {
  const { status, stdout } = spawnGit(invocation, args, more);
  return status === 0 ? stdout : undefined;
}

export function askGit(invocation: Invocation, args: string[], more: QueryOptions = {}): string {
  const { status, stdout, stderr } = spawnGit(invocation, args, more);
  if (status !== 0) throw new Error(`git ${args[0]} failed: ${stderr.trim()}`);
  return stdout;
}

export const splitNames = (output: string): string[] => output.split('\0').filter(Boolean);

/** Undefined where there is no work tree. */
export function findRepository(invocation: Invocation): Repository | undefined {
  const questions = ['--show-toplevel', '--absolute-git-dir', '--git-common-dir', '--git-path', 'index'];
  const lines = tryGit(invocation, ['rev-parse', '--path-format=absolute', ...questions])?.split('\n');
  // A git older than 2.31 prints the option that it does not know, and relative paths.
  const paths = lines?.filter((line) => line && !line.startsWith('--')).map((line) => resolve(invocation.cwd, line));
  if (paths?.length !== 4) return undefined;
  const [top, gitFolder, common, index] = paths as [string, string, string, string];
  return { top, gitFolder, common, index };
}

const LOCATING = /^--(git-dir|work-tree)(=|$)/;

/** Without the options and variables that say where the repository is. */
export function unlocated(invocation: Invocation): Invocation {
  const options = invocation.options.filter(
    (word, at, all) => !LOCATING.test(word) && !['--git-dir', '--work-tree'].includes(all[at - 1] ?? ''),
  );
  const unset = { GIT_DIR: undefined, GIT_WORK_TREE: undefined, GIT_COMMON_DIR: undefined, GIT_INDEX_FILE: undefined };
  return { ...invocation, options, env: { ...invocation.env, ...unset } };
}

/** For Cooper's own questions: from the top, and with paths that are never patterns. */
export function atTop(invocation: Invocation, { top, gitFolder, index }: Repository): Invocation {
  const plain = unlocated(invocation);
  const patterns = { GIT_GLOB_PATHSPECS: undefined, GIT_ICASE_PATHSPECS: undefined, GIT_LITERAL_PATHSPECS: '1' };
  return {
    ...plain,
    cwd: top,
    options: plain.options.filter((word) => !/^--\w+-pathspecs$/.test(word)),
    env: { ...plain.env, ...patterns, GIT_DIR: gitFolder, GIT_WORK_TREE: top, GIT_INDEX_FILE: index },
  };
}
