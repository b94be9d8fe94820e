/** How git's wrapper and the host keep a barrel's own git config and hooks. docs/git.md describes it. */
import { GENERATED_DIR } from './barrel-paths.ts';

export const CONFIG_ROUTES = {
  /** Takes a `LinkRequest`. It mounts the barrel's links over the read-only config files. */
  link: '/cooper/git/link',
  /** Takes a `SyncRequest`, and waits while it is held. 200 gives a `SyncReply`. A 400 has changed nothing. */
  sync: '/cooper/git/sync',
  /** Takes `{}`. It returns when the git folders that the barrel has made are checked and guarded. */
  guard: '/cooper/git/guard',
  /** Takes a `RemoveRequest`. A 400 has changed nothing. */
  remove: '/cooper/git/remove',
};

/** Among the generated files. git.sh knows `version` and `hooks` by name. */
export const GIT_FILES = {
  settings: 'git/settings',
  ignore: 'git/ignore',
  attributes: 'git/attributes',
  /** A `GuardedRepository`. A task has none. */
  repository: 'git/repository.json',
  /** `HostHooks`. Absent if there is no hook. */
  hooks: 'git/hooks.json',
  /** One line, which changes with the host's config files and hooks. */
  version: 'git/version',
};

export const gitFileInBarrel = (name: keyof typeof GIT_FILES): string => `${GENERATED_DIR}/${GIT_FILES[name]}`;

export interface GuardedRepository {
  gitFolders: string[];
  /** The read-only files of which a barrel can have its own version. */
  configFiles: string[];
}

export type Hook = { link: string } | { base64: string; executable: boolean };

/** By hooks folder, and then by the path below it. */
export type HostHooks = Record<string, Record<string, Hook>>;

export interface LinkRequest {
  /** The process, as the barrel numbers it, that has the links open. */
  pid: number;
  links: { path: string; descriptor: number }[];
}

export interface RemoveRequest {
  /** The read-only `.git` files of submodules and worktrees, and the pointers in worktrees' git folders. */
  pointers: string[];
  dryRun: boolean;
}

/** Each key's values, in order. In a list of changes, a key with none is removed. */
export type Values = Map<string, string[]>;

export interface SyncRequest {
  /** It is only shown. */
  command: string;
  files: { path: string; changes: [key: string, values: string[]][] }[];
}

export interface SyncReply {
  version: string;
  /** The host's config files as they are now, in base64, by path. */
  files: Record<string, string>;
}

/** Makes `git config` list what it reads on standard input, for `parseValues`. */
export const LIST_INPUT = ['config', '--no-includes', '--file', '-', '--list', '-z'];

export function parseValues(listed: string): Values {
  const values: Values = new Map();
  for (const entry of listed.split('\0').filter(Boolean)) {
    const [key, ...lines] = entry.split('\n');
    values.set(key!, [...(values.get(key!) ?? []), lines.length > 0 ? lines.join('\n') : 'true']);
  }
  return values;
}

export const sameValues = (a: string[] = [], b: string[] = []): boolean =>
  a.length === b.length && a.every((value, index) => value === b[index]);

export function changesBetween(before: Values, after: Values): Values {
  const keys = [...new Set([...after.keys(), ...before.keys()])];
  const changed = keys.filter((key) => !sameValues(before.get(key), after.get(key)));
  return new Map(changed.map((key) => [key, after.get(key) ?? []]));
}

export const withChanges = (values: Values, changes: Values): Values =>
  new Map([...new Map([...values, ...changes])].filter(([, each]) => each.length > 0));

/** The git commands that turn `file`, which has the values `before`, into one with `after`. */
export function editCommands(file: string, before: Values, after: Values): string[][] {
  return [...changesBetween(before, after)].flatMap(([key, values]) => {
    const edits = values.map((value, index) => [index === 0 ? '--replace-all' : '--add', '--', key, value]);
    return (edits.length > 0 ? edits : [['--unset-all', '--', key]]).map((edit) => ['config', '--file', file, ...edit]);
  });
}

/** A subsection can hold dots. */
export function splitKey(key: string): { section: string; subsection: string | undefined; name: string } {
  const [first, last] = [key.indexOf('.'), key.lastIndexOf('.')];
  const subsection = first < last ? key.slice(first + 1, last) : undefined;
  return { section: key.slice(0, first), subsection, name: key.slice(last + 1) };
}
