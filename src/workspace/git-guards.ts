/** Which parts of a repository decide what git runs. */
import { readdirSync, type Dirent } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expandHome } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import { HOME } from '../protocol/barrel-paths.ts';
import { printable } from '../text/printable.ts';
import { corePath, isInclude, type Setting } from './git-config.ts';
import type { Layout } from './layout.ts';
import { tryStat, readGitFile, resolveLinks } from './links.ts';
import { linkRefusal, type Repository } from './repository.ts';

const MAX_ENTRIES = 5000;

export class GitGuards {
  readonly gitFolders = new Set<string>();
  readonly configFiles = new Set<string>();
  readonly hookFolders = new Set<string>();
  readonly notes: string[] = [];
  readonly #layout: Layout;
  readonly #workspace: string;
  #entries = 0;

  constructor(layout: Layout, workspace: string) {
    this.#layout = layout;
    this.#workspace = workspace;
  }

  addRepository({ root, gitFolder, common }: Repository): void {
    this.#guardGitFolder(common, gitFolder);
    if (common !== join(root, '.git')) this.#layout.guard(root, '.git');
    this.#guardHusky();
    // A submodule that was cloned by hand keeps its git folder in its work tree.
    for (const [, path] of (readGitFile(join(root, '.gitmodules')) ?? '').matchAll(/^[ \t]*path ?= ?(.{1,500})$/gm)) {
      this.#count(root, 1);
      const { real, links } = resolveLinks(root, `${path}/.git`);
      if (links.length === 0 && this.#layout.isWritable(real) && tryStat(real)?.isDirectory())
        this.#guardGitFolder(real);
    }
  }

  /** Guards the config files that these settings came from or include, and the hooks that they name. */
  addSettings(settings: Setting[], root: string): void {
    for (const origin of new Set(settings.map((setting) => setting.origin))) this.#guardConfig('/', origin);
    for (const { origin, key, value } of settings) {
      if (value && isInclude(key)) this.#guardConfig(dirname(origin), expandHome(value));
      if (value && key === 'core.hookspath') this.#guardHooks(root, expandHome(value));
    }
  }

  /** Husky generates files in `.husky/_`. A barrel cannot make that folder, since `.husky` is read-only. */
  #guardHusky(): void {
    const husky = join(this.#workspace, '.husky');
    if (!tryStat(husky)?.isDirectory()) return;
    const generated = tryStat(join(husky, '_'));
    const isUsed = readGitFile(join(this.#workspace, 'package.json'))?.includes('husky');
    if (generated ? generated.isDirectory() : isUsed) this.#guardHooks(husky, '_');
  }

  /** `own` is the git folder of the workspace's own work tree. */
  #guardGitFolder(folder: string, own = folder): void {
    if (this.gitFolders.has(folder)) return;
    this.gitFolders.add(folder);
    const config = readGitFile(this.#guardConfig(folder, 'config', 'file')) ?? '';
    const perWorktree = /^[ \t]*worktreeconfig\b/im.test(config) ? 'file' : undefined;
    this.#guardConfig(folder, 'config.worktree', perWorktree);
    this.#guardHooks(folder, 'hooks');

    // A task's clone would take objects from any repository that is named there.
    this.#layout.watched.add(join(folder, 'objects/info/alternates'));
    // An old way to define a remote, which git still reads.
    for (const name of ['remotes', 'branches']) this.#layout.watched.add(join(folder, name));
    const commondir = join(folder, 'commondir');
    this.#layout.watched.add(commondir);
    if (tryStat(commondir)) {
      this.notes.push(
        `${commondir} makes git take its settings and hooks from another folder, and git does not put one there. ` +
          'Delete it before you run git on this machine.',
      );
    }

    const workTree = corePath(config, 'worktree') ?? (basename(folder) === '.git' && '..');
    if (workTree) {
      const { real, links } = resolveLinks(folder, `${workTree}/.git`);
      const planted = links.find((link) => this.#layout.isWritable(link));
      if (planted) throw linkRefusal(planted);
      if (tryStat(real)?.isFile()) this.#layout.guard('/', real);
      const hooksPath = corePath(config, 'hookspath');
      if (hooksPath && tryStat(real)) this.#guardHooks(dirname(real), expandHome(hooksPath));
    }
    for (const worktree of this.#subfolders(join(folder, 'worktrees'))) this.#guardWorktree(worktree, own, perWorktree);
    this.#guardSubmodules(join(folder, 'modules'));
  }

  #guardWorktree(folder: string, own: string, perWorktree?: 'file'): void {
    this.gitFolders.add(folder);
    const pointer = resolveLinks(folder, readGitFile(join(folder, 'gitdir')) ?? '/').real;
    // A work tree in a barrel's own folders, which this machine does not have.
    const isBarrels = ['/tmp', HOME].some((own) => isInside(pointer, own)) && !tryStat(dirname(pointer));
    if (folder !== own && !isBarrels && !isInside(pointer, this.#workspace)) {
      // All of it is read-only, or `git worktree prune` in a barrel, which cannot see that work tree, would delete it.
      this.#layout.guard('/', folder);
      // The worktrees of a bare repository often lie in its git folder.
      const workTree = dirname(pointer);
      if (tryStat(pointer)?.isFile() && !this.#layout.holdsWritableRoot(workTree)) this.#layout.guard('/', workTree);
      return;
    }
    this.#layout.guard(folder, 'commondir');
    this.#layout.guard(folder, 'gitdir');
    this.#guardConfig(folder, 'config.worktree', perWorktree);
    if (tryStat(pointer)?.isFile()) this.#layout.guard('/', pointer);
    this.#guardSubmodules(join(folder, 'modules'));
  }

  /** A submodule's name may have slashes, so its git folder is at any depth. */
  #guardSubmodules(parent: string): void {
    for (const folder of this.#subfolders(parent)) {
      const gitFiles = ['HEAD', 'config'].map((name) => tryStat(join(folder, name)));
      if (gitFiles.some((stats) => stats && !stats.isDirectory())) this.#guardGitFolder(folder);
      else this.#guardSubmodules(folder);
    }
  }

  #guardConfig(base: string, path: string, make?: 'file'): string {
    const real = this.#layout.guard(base, path, { make });
    this.configFiles.add(real);
    return real;
  }

  #guardHooks(base: string, path: string): void {
    const folder = this.#layout.guard(base, path, { make: 'folder' });
    // Any other folder may hold tracked files, which a barrel must see as they are.
    const isGenerated = basename(folder) === 'hooks' ? this.gitFolders.has(dirname(folder)) : basename(folder) === '_';
    if (isGenerated && this.#layout.isInRoot(folder) && tryStat(folder)?.isDirectory()) this.hookFolders.add(folder);
    if (this.#layout.holdsWritableRoot(folder)) {
      throw new UserError(
        `Git takes its hooks from ${printable(folder)} itself, so they cannot be made read-only. ` +
          'Move them to a folder of their own, and name it in core.hooksPath.',
      );
    }
    for (const hook of this.#list(folder)) if (hook.isSymbolicLink()) this.#layout.guard(folder, hook.name);
  }

  #subfolders(parent: string): string[] {
    if (tryStat(parent)?.isSymbolicLink()) throw linkRefusal(parent);
    const entries = this.#list(parent);
    const link = entries.find((entry) => entry.isSymbolicLink());
    if (link) throw linkRefusal(join(parent, link.name));
    return entries.filter((entry) => entry.isDirectory()).map((entry) => join(parent, entry.name));
  }

  #list(folder: string): Dirent[] {
    const entries = tryStat(folder)?.isDirectory() ? readdirSync(folder, { withFileTypes: true }) : [];
    this.#count(folder, entries.length);
    return entries;
  }

  #count(folder: string, entries: number): void {
    this.#entries += entries;
    if (this.#entries <= MAX_ENTRIES) return;
    throw new UserError(
      `${printable(folder)} takes this repository over the limit of ${MAX_ENTRIES} hooks, worktrees and submodules. ` +
        'Remove those that are not yours.',
    );
  }
}
