/** Git's settings: reading them, choosing those that a barrel gets, and telling which ones run commands. */
import { resolve } from 'node:path';
import { git } from './git.ts';

export interface Setting {
  /** The file that it came from. */
  origin: string;
  key: string;
  value: string;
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
  const fields = String(await git(folder, [...includes, 'config', '--list', '--show-origin', '-z'], LIMITS)).split(
    '\0',
  );
  const settings: Setting[] = [];
  for (let index = 0; index + 1 < fields.length; index += 2) {
    const origin = fields[index]!;
    if (origin.startsWith('file:')) settings.push(toSetting(resolve(folder, origin.slice(5)), fields[index + 1]!));
  }
  return settings;
}

/** The settings in one file's text, without its includes. */
export async function parseSettings(text: string): Promise<Setting[]> {
  const listed = await git('/', ['config', '--no-includes', '--file', '-', '--list', '-z'], { ...LIMITS, input: text });
  const entries = String(listed).split('\0').filter(Boolean);
  return entries.map((entry) => toSetting('', entry));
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

const IDENTITY = /^(user|author|committer)\.(name|email)$/;
const PREFERENCES = new Set([
  ...['init.defaultbranch', 'core.autocrlf', 'core.eol', 'core.safecrlf', 'core.quotepath', 'core.whitespace'],
  ...['pull.rebase', 'pull.ff', 'push.default', 'push.autosetupremote', 'fetch.prune', 'merge.ff'],
  ...['merge.conflictstyle', 'rebase.autosquash', 'rebase.autostash', 'rerere.enabled', 'diff.algorithm'],
  ...['diff.renames', 'branch.sort', 'tag.sort', 'color.ui'],
]);

/** A barrel cannot see the user's other worktrees, so its `git gc` must not prune them or their reflogs. */
const FIXED = {
  'safe.directory': '*',
  'gc.worktreepruneexpire': 'never',
  'gc.reflogexpire': 'never',
  'gc.reflogexpireunreachable': 'never',
};

/** The text of a barrel's system gitconfig. Only listed keys get in, so no helper, signing program or include does. */
export function barrelGitConfig(settings: Setting[]): string {
  const chosen = settings.filter(({ key }) => IDENTITY.test(key) || PREFERENCES.has(key));
  const values = { ...Object.fromEntries(chosen.map(({ key, value }) => [key, value])), ...FIXED };
  const lines = Object.entries(values).map(([key, value]) => {
    const [section, name] = key.split('.');
    return `[${section}]\n\t${name} = "${value.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"\n`;
  });
  return lines.join('');
}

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
