/** What a mirror must hold, by real path. It has the same paths under its own root, so that relative ones work. */
import { accessSync, constants, existsSync, readdirSync, readFileSync, realpathSync, type Dirent } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import type { Invocation } from '../invocation.ts';
import { appliedStash, hasOption } from './arguments.ts';
import { allowing, tryStat } from './disk.ts';
import { isInside, type Protection } from './protection.ts';
import { askGit, atTop, splitNames, tryGit, type Repository } from './repository.ts';

export type Item =
  | { kind: 'folder' }
  /** `isStale`: git must read it, whatever its size and time. */
  | { kind: 'copy'; source: string; isStale?: boolean }
  | { kind: 'link' }
  /** A `.git` file. */
  | { kind: 'pointer'; gitFolder: string };

export type Layout = Map<string, Item>;

const FOLDER: Item = { kind: 'folder' };
const LINK: Item = { kind: 'link' };
const GITS_STATE = ['refs', 'logs', 'info', 'reftable', 'rebase-merge', 'rebase-apply', 'sequencer', 'rr-cache'];
const MAX_IGNORED_COPY_BYTES = 1024 * 1024;

export function entriesOf(folder: string): Dirent[] {
  const entries = allowing(['ENOENT', 'EACCES'], () => readdirSync(folder, { withFileTypes: true })) ?? [];
  const odd = entries.find(({ name }) => name.includes('\uFFFD') && !tryStat(join(folder, name)));
  if (odd) throw new Error(`A name in ${folder} is not UTF-8. Nothing was changed. Ask the user to run the command.`);
  return entries;
}

export function layOut(invocation: Invocation, repository: Repository, protection: Protection, root: string): Layout {
  const { top, gitFolder, common, index } = repository;
  const layout: Layout = new Map();
  for (const folder of [top, common, gitFolder]) linkSurroundings(layout, folder, top);
  addWorkTree(layout, invocation, repository, protection);
  for (const folder of new Set([common, gitFolder])) addGitFolder(layout, folder, gitFolder);
  if (gitFolder !== join(top, '.git')) layout.set(join(top, '.git'), { kind: 'pointer', gitFolder: root + gitFolder });
  layout.set(join(gitFolder, 'index'), { kind: 'copy', source: index });
  return layout;
}

function linkSurroundings(layout: Layout, path: string, top: string): void {
  const parent = dirname(path);
  if (parent === path) return;
  linkSurroundings(layout, parent, top);
  if (!isInside(parent, top))
    for (const { name } of entriesOf(parent)) if (!layout.has(join(parent, name))) layout.set(join(parent, name), LINK);
  layout.set(path, FOLDER);
}

function addGitFolder(layout: Layout, folder: string, own: string, isState = false): void {
  layout.set(folder, FOLDER);
  for (const entry of entriesOf(folder)) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) {
      const isCopied = isState || GITS_STATE.includes(entry.name);
      if (isCopied || (isInside(own, path) && path !== own)) addGitFolder(layout, path, own, isCopied);
      else if (path !== own) layout.set(path, LINK);
      continue;
    }
    // A link to the barrel's own config may be mounted over a file, and a listing gives the type of what lies under it.
    const source = tryStat(path)?.isSymbolicLink() ? allowing(['ENOENT'], () => realpathSync(path)) : path;
    const isCopied = source && (isState || (tryStat(source)?.isFile() && isWritable(entry.name, source)));
    if (entry.name === 'commondir') layout.set(path, { kind: 'copy', source: path });
    else layout.set(path, isCopied ? { kind: 'copy', source } : LINK);
  }
}

const isWritable = (name: string, path: string): boolean =>
  !name.startsWith('config') ||
  (allowing(['EROFS', 'EACCES'], () => (accessSync(path, constants.W_OK), true)) ?? false);

function addWorkTree(layout: Layout, invocation: Invocation, repository: Repository, protection: Protection): void {
  const { top } = repository;
  const list = (...args: string[]): Set<string> =>
    new Set(splitNames(askGit(atTop(invocation, repository), args)).map((name) => resolve(top, name)));
  const { subcommand, args } = invocation;
  const savesIgnored = subcommand === 'stash' && hasOption(args, 'a', 'all');
  const deletesIgnored = subcommand === 'clean' && hasOption(args, 'xX');
  const ignored = savesIgnored ? new Set() : list('ls-files', '-z', '-oi', '--exclude-standard', '--directory');
  // Git writes a stash's untracked files through no link.
  const stash = subcommand === 'stash' ? appliedStash(args) : undefined;
  const stashed = stash && tryGit(atTop(invocation, repository), ['ls-tree', '-rdz', '--name-only', `${stash}^3`]);
  const restored = new Set(splitNames(stashed ?? '').map((name) => resolve(top, name)));
  const stale = list('diff-files', '-z', '--name-only', '--ignore-submodules');

  const walk = (folder: string, inIgnored: boolean): void => {
    layout.set(folder, FOLDER);
    const nested = folder === top ? undefined : gitFolderOf(folder);
    if (nested) return void layout.set(join(folder, '.git'), { kind: 'pointer', gitFolder: nested });
    for (const entry of entriesOf(folder)) {
      const path = join(folder, entry.name);
      if (path === join(top, '.git') || protection.hidden.includes(path)) continue;
      const isIgnored = inIgnored || ignored.has(path);
      const isGuarded = isIgnored && protection.roots.some((root) => isInside(root, path) || isInside(path, root));
      // An ignored folder is a real one, with links inside: a pattern such as `dist/` does not match a link.
      if (entry.isDirectory()) {
        if (!inIgnored || ignored.has(path) || restored.has(path) || isGuarded || deletesIgnored) walk(path, isIgnored);
        else layout.set(path, LINK);
      } else if (entry.isFile() || entry.isSymbolicLink()) {
        const isLinked = isIgnored && !isGuarded && (inIgnored || (tryStat(path)?.size ?? 0) > MAX_IGNORED_COPY_BYTES);
        layout.set(path, isLinked ? LINK : { kind: 'copy', source: path, isStale: stale.has(path) });
      }
    }
  };
  walk(top, false);
}

/** Of a submodule or a nested repository. */
function gitFolderOf(folder: string): string | undefined {
  const path = join(folder, '.git');
  const named = tryStat(path)?.isFile() ? /^gitdir: (.*)/.exec(readFileSync(path, 'utf8'))?.[1] : '.git';
  return named && existsSync(resolve(folder, named, 'HEAD')) ? resolve(folder, named) : undefined;
}
