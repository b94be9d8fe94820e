/** The state of a path that the scan found, and what to tell the user when it changes. */
import { createHash } from 'node:crypto';
import { readdirSync, type Stats } from 'node:fs';
import { basename, dirname } from 'node:path';
import { hostRunUnder } from '../protocol/host-run.ts';
import { isMissing, isUnreachable, readGitFile, tryStat } from './links.ts';
import type { Finding, WalkBudget } from './scan.ts';

export interface State {
  /** Differs after any change. */
  fingerprint: string;
  changedAt: number;
}

/** When `path` last changed. Renaming a folder to `.vscode`, say, brings its files into effect and leaves their ctimes. */
export function lastChange(path: string, stats: Stats): number {
  const parent = hostRunUnder(basename(dirname(path))).length > 0 ? tryStat(dirname(path)) : undefined;
  return Math.max(stats.ctimeMs, parent?.ctimeMs ?? 0);
}

/** Undefined when nothing is there that could be run. */
export async function stateOf({ kind, path }: Finding, budget: WalkBudget): Promise<State | undefined> {
  if (kind === 'unreadable') return stateOfUnreadable(path);
  if (kind !== 'repository' || !tryStat(path)?.isDirectory()) return stateOfFiles([path], budget);
  // A linked worktree's git folder is harmless while it takes its settings from the repository that holds it.
  const isLinked = basename(dirname(path)) === 'worktrees' && readGitFile(`${path}/commondir`) === '../..';
  const parts = isLinked ? ['config.worktree'] : ['config', 'config.worktree', 'commondir', 'hooks'];
  return stateOfFiles(
    parts.map((name) => `${path}/${name}`),
    budget,
  );
}

function stateOfUnreadable(path: string): State {
  const stats = tryStat(path);
  // A barrel can open up a folder of the user's, write in it and close it again, which changes its ctime. Another user's
  // folder, such as a database's, changes for its own reasons.
  const isOwn = stats?.uid === process.getuid!();
  return { fingerprint: `unreadable ${isOwn ? stats.ctimeMs : ''}`, changedAt: stats?.ctimeMs ?? Date.now() };
}

/** Covers every file at or below `paths`. */
async function stateOfFiles(paths: string[], budget: WalkBudget): Promise<State | undefined> {
  const queue = [...paths];
  const hash = createHash('sha256');
  let hasFiles = false;
  let changedAt = 0;
  for (const path of queue) {
    const stats = tryStat(path);
    if (!stats) continue;
    await budget.step();
    changedAt = Math.max(changedAt, lastChange(path, stats));
    const names = stats.isDirectory() ? namesIn(path) : undefined;
    for (const name of names ?? []) queue.push(`${path}/${name}`);
    // A name that is not UTF-8 cannot be inspected, so its folder's ctime stands in for it.
    if (names && !names.some((name) => name.includes('\ufffd'))) continue;
    hash.update(`${stats.ino}:${stats.ctimeMs}:${stats.size} `);
    hasFiles = true;
  }
  return hasFiles ? { fingerprint: hash.digest('base64'), changedAt } : undefined;
}

/** Undefined for a folder that cannot be listed, which then counts as a file. */
function namesIn(folder: string): string[] | undefined {
  try {
    return readdirSync(`${folder}/.`);
  } catch (error) {
    if (isMissing(error)) return [];
    if (isUnreachable(error)) return undefined;
    throw error;
  }
}

export function describeChange(finding: Finding, change: 'appeared' | 'changed' | 'appeared or changed'): string {
  const what = `${finding.path} ${change} while a barrel could write it.`;
  if (finding.kind === 'host-run') {
    if (finding.runner === 'Cooper') return `${what} It says what barrels may reach. Read it before you trust it.`;
    return `${what} On this machine, ${finding.runner} runs commands from it. Read it, or delete it, before then.`;
  }
  if (finding.kind === 'unreadable') {
    return `Cooper cannot read the folder ${finding.path}, which could hide a repository. Check it, or delete it.`;
  }
  if (finding.kind === 'git-link') {
    return `${what} It is a link, through which git would write somewhere else. Delete it before you run git.`;
  }
  if (finding.kind === 'repository') {
    return (
      `${what} It makes a git repository, whose settings and hooks git can run on this machine, even for ` +
      '`git status` in a folder above. Read them, or delete it, before you run git.'
    );
  }
  if (basename(finding.path) === 'commondir') {
    return `${what} It makes git take its settings and hooks from another folder. Delete it before you run git.`;
  }
  if (basename(finding.path) === 'alternates') {
    return `${what} It lends this repository the content of another, which a task would get. Delete it if it is not yours.`;
  }
  return `${what} Git or another program on this machine takes commands from it. Read it, or delete it, before then.`;
}
