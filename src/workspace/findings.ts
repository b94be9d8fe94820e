/** The state of a place that the scan found, and what to tell the user when it changes. */
import { readdirSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { look, readGitFile } from './links.ts';
import type { Place } from './scan.ts';

export interface State {
  /** Differs after any change. */
  print: string;
  changedAt: number;
}

const MAX_FILES = 2000;

/** Undefined when nothing is there that could be run. */
export function stateOf(place: Place): State | undefined {
  const { kind, path } = place;
  if (kind === 'unreadable') return { print: kind, changedAt: look(path)?.ctimeMs ?? Date.now() };
  if (kind !== 'repository' || !look(path)?.isDirectory()) return stateOfFiles([path]);
  // A linked worktree's git folder is harmless while it defers to the repository that holds it.
  const defers = basename(dirname(path)) === 'worktrees' && readGitFile(`${path}/commondir`) === '../..';
  const parts = defers ? ['config.worktree'] : ['config', 'config.worktree', 'commondir', 'hooks'];
  return stateOfFiles(parts.map((name) => `${path}/${name}`));
}

function stateOfFiles(paths: string[]): State | undefined {
  const state = { print: '', changedAt: 0 };
  for (const path of paths) {
    const stats = look(path);
    if (!stats) continue;
    const names = stats.isDirectory() && paths.length < MAX_FILES ? namesIn(path) : undefined;
    if (names) for (const name of names.slice(0, MAX_FILES)) paths.push(`${path}/${name}`);
    if (names && names.length <= MAX_FILES) continue;
    state.print += `${stats.ino}:${stats.ctimeMs}:${stats.size} `;
    state.changedAt = Math.max(state.changedAt, stats.ctimeMs);
  }
  return state.print ? state : undefined;
}

function namesIn(folder: string): string[] | undefined {
  try {
    return readdirSync(folder);
  } catch {
    return undefined;
  }
}

export function describeChange(place: Place, isNew: boolean): string {
  const what = `${place.path} ${isNew ? 'appeared' : 'changed'} while a barrel could write it.`;
  if (place.kind === 'host-run') {
    if (place.runner === 'Cooper') return `${what} It says what barrels may reach. Read it before you trust it.`;
    return `${what} On this machine, ${place.runner} runs commands from it. Read it, or delete it, before then.`;
  }
  if (place.kind === 'unreadable') {
    return `Cooper cannot look into the new folder ${place.path}, which could hide a repository. Check it, or delete it.`;
  }
  if (place.kind === 'git-link') {
    return `${what} It is a link, through which git would write somewhere else. Delete it before you run git.`;
  }
  if (place.kind === 'repository') {
    return (
      `${what} It makes a git repository, whose settings and hooks git can run on this machine, even for ` +
      '`git status` in a folder above. Read them, or delete it, before you run git.'
    );
  }
  if (basename(place.path) === 'commondir') {
    return `${what} It makes git take its settings and hooks from another folder. Delete it before you run git.`;
  }
  if (basename(place.path) === 'alternates') {
    return `${what} It lends this repository the content of another, which a task would get. Delete it if it is not yours.`;
  }
  return `${what} Git or another program on this machine takes commands from it. Read it, or delete it, before then.`;
}
