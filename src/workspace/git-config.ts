/** Git's settings: reading them, and telling which ones run commands. */
import { resolve } from 'node:path';
import { LIST_INPUT, parseValues, type Values } from '../protocol/git-config.ts';
import { git } from './git.ts';

export interface Setting {
  /** The file that it came from. */
  origin: string;
  key: string;
  value: string;
  /** Whether it is from the user's or the system's config, and not from a repository's. */
  isUsers?: boolean;
}

const LIMITS = { timeoutMs: 3000, maxBytes: 4 * 1024 * 1024 };

function toSetting(origin: string, entry: string): Setting {
  const [key, ...lines] = entry.split('\n');
  return { origin, key: key!, value: lines.length > 0 ? lines.join('\n') : 'true' };
}

/**
 * Every setting in force in `folder`, the winning one last. `files` are read even if git finds no repository there,
 * which a barrel can bring about by deleting HEAD.
 */
export async function readSettings(folder: string, files: string[] = []): Promise<Setting[]> {
  const includes = files.flatMap((file) => ['-c', `include.path=${file}`]);
  const list = ['config', '--list', '--show-scope', '--show-origin', '-z'];
  const fields = String(await git(folder, [...includes, ...list], LIMITS)).split('\0');
  const settings: Setting[] = [];
  for (let index = 0; index + 2 < fields.length; index += 3) {
    const [scope, origin, entry] = fields.slice(index, index + 3) as [string, string, string];
    const isUsers = scope === 'global' || scope === 'system';
    if (origin.startsWith('file:')) settings.push({ ...toSetting(resolve(folder, origin.slice(5)), entry), isUsers });
  }
  return settings;
}

/** The settings in one file's text, without its includes. */
export async function parseSettings(text: string): Promise<Setting[]> {
  const listed = await git('/', LIST_INPUT, { ...LIMITS, input: text });
  const entries = String(listed).split('\0').filter(Boolean);
  return entries.map((entry) => toSetting('', entry));
}

/** The same, by key. */
export async function readValues(text: string | Buffer): Promise<Values> {
  return parseValues(String(await git('/', LIST_INPUT, { ...LIMITS, input: text })));
}

/** A path in the `[core]` section, as git itself writes it. A child process for each submodule would be too slow. */
export function corePath(text: string, name: 'worktree' | 'hookspath'): string | undefined {
  let inCore = false;
  let found: string | undefined;
  for (const line of text.split('\n').map((each) => each.trim())) {
    if (line.startsWith('[')) inCore = /^\[core\]/i.test(line);
    const equals = line.indexOf('=');
    if (inCore && equals > 0 && line.slice(0, equals).trim().toLowerCase() === name) found = line.slice(equals + 1);
  }
  return found?.trim().replace(/\\(.)|"/g, '$1');
}

export const isInclude = (key: string): boolean => /^include(if\..*)?\.path$/s.test(key);

const RUNS_COMMANDS = [
  /^core\.(fsmonitor|hookspath|worktree|gitproxy)$/,
  /^(alias|pager|filter|hook|sendemail)\./,
  /^(include|includeif\..*|(difftool|mergetool|browser|man)\..*)\.path$/s,
  /(command|cmd|program|helper|editor|pager|askpass|browser|hook)$/,
  /\.(external|textconv|driver|difffilter|uploadpack|receivepack|vcs|tunnel|httpd|templatedir)$/,
  /^protocol\.(.*\.)?allow$/s,
];

/** Whether git may run a program because of this setting, or read further settings. */
export function runsCommands({ key, value }: Setting): boolean {
  if (/^submodule\..*\.update$/s.test(key)) return value.startsWith('!');
  return RUNS_COMMANDS.some((pattern) => pattern.test(key));
}
