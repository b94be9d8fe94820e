/** Which parts of a repository decide what git runs. */
import { readdirSync, type Dirent } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expandHome } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import { printable } from '../text/printable.ts';
import { corePath, isInclude, type Setting } from './git-config.ts';
import type { Layout } from './layout.ts';
import { look, readGitFile, trace } from './links.ts';
import { linkRefusal, type Repository } from './repository.ts';

const MAX_ENTRIES = 5000;

export class GitGuards {
  readonly gitFolders = new Set<string>();
  readonly configFiles = new Set<string>();
  readonly notes: string[] = [];
  readonly #layout: Layout;
  readonly #workspace: string;
  #entries = 0;

  constructor(layout: Layout, workspace: string) {
    this.#layout = layout;
    this.#workspace = workspace;
  }

  repository({ root, gitFolder, common }: Repository): void {
    this.#gitFolder(common, gitFolder);
    if (common !== join(root, '.git')) this.#layout.guard(root, '.git');
    // A submodule that was cloned by hand keeps its git folder in its work tree.
    for (const [, path] of (readGitFile(join(root, '.gitmodules')) ?? '').matchAll(/^[ \t]*path ?= ?(.{1,500})$/gm)) {
      this.#count(root, 1);
      const { real, links } = trace(root, `${path}/.git`);
      if (links.length === 0 && this.#layout.isWritable(real) && look(real)?.isDirectory()) this.#gitFolder(real);
    }
  }

  /** Hooks and further settings that the settings name, the user's global ones included. */
  settings(settings: Setting[], root: string): void {
    for (const origin of new Set(settings.map((setting) => setting.origin))) this.#config('/', origin);
    for (const { origin, key, value } of settings) {
      if (value && isInclude(key)) this.#config(dirname(origin), expandHome(value));
      if (value && key === 'core.hookspath') this.#hooks(root, expandHome(value));
    }
  }

  #gitFolder(folder: string, own = folder): void {
    if (this.gitFolders.has(folder)) return;
    this.gitFolders.add(folder);
    const config = readGitFile(this.#config(folder, 'config', 'file')) ?? '';
    const perWorktree = /^[ \t]*worktreeconfig\b/im.test(config) ? 'file' : undefined;
    this.#config(folder, 'config.worktree', perWorktree);
    this.#hooks(folder, 'hooks');

    // A task's clone would take objects from any repository that is named there.
    this.#layout.watched.add(join(folder, 'objects/info/alternates'));
    const commondir = join(folder, 'commondir');
    this.#layout.watched.add(commondir);
    if (look(commondir)) {
      this.notes.push(
        `${commondir} makes git take its settings and hooks from another folder, and git does not put one there. ` +
          'Delete it before you run git on this machine.',
      );
    }

    const workTree = corePath(config, 'worktree') ?? (basename(folder) === '.git' && '..');
    if (workTree) {
      const { real, links } = trace(folder, `${workTree}/.git`);
      const planted = links.find((link) => this.#layout.isWritable(link));
      if (planted) throw linkRefusal(planted);
      if (look(real)?.isFile()) this.#layout.guard('/', real);
      const hooksPath = corePath(config, 'hookspath');
      if (hooksPath && look(real)) this.#hooks(dirname(real), expandHome(hooksPath));
    }
    for (const worktree of this.#subfolders(join(folder, 'worktrees'))) this.#worktree(worktree, own, perWorktree);
    this.#submodules(join(folder, 'modules'));
  }

  #worktree(folder: string, own: string, perWorktree?: 'file'): void {
    this.gitFolders.add(folder);
    const pointer = trace(folder, readGitFile(join(folder, 'gitdir')) ?? '/').real;
    if (folder !== own && !isInside(pointer, this.#workspace)) {
      // Whole, because `git worktree prune` in a barrel would take a work tree that it cannot see for a deleted one.
      this.#layout.guard('/', folder);
      // The worktrees of a bare repository often lie in its git folder.
      const workTree = dirname(pointer);
      if (look(pointer)?.isFile() && !this.#layout.holdsArea(workTree)) this.#layout.guard('/', workTree);
      return;
    }
    this.#layout.guard(folder, 'commondir');
    this.#layout.guard(folder, 'gitdir');
    this.#config(folder, 'config.worktree', perWorktree);
    if (look(pointer)?.isFile()) this.#layout.guard('/', pointer);
    this.#submodules(join(folder, 'modules'));
  }

  /** A submodule's name may have slashes, so its git folder is at any depth. */
  #submodules(parent: string): void {
    for (const folder of this.#subfolders(parent)) {
      const marks = ['HEAD', 'config'].map((name) => look(join(folder, name)));
      if (marks.some((mark) => mark && !mark.isDirectory())) this.#gitFolder(folder);
      else this.#submodules(folder);
    }
  }

  #config(base: string, path: string, make?: 'file'): string {
    const real = this.#layout.guard(base, path, { make });
    this.configFiles.add(real);
    return real;
  }

  #hooks(base: string, path: string): void {
    const folder = this.#layout.guard(base, path, { make: 'folder' });
    if (this.#layout.holdsArea(folder)) {
      throw new UserError(
        `Git takes its hooks from ${printable(folder)} itself, so they cannot be made read-only. ` +
          'Move them to a folder of their own, and name it in core.hooksPath.',
      );
    }
    for (const hook of this.#list(folder)) if (hook.isSymbolicLink()) this.#layout.guard(folder, hook.name);
  }

  #subfolders(parent: string): string[] {
    if (look(parent)?.isSymbolicLink()) throw linkRefusal(parent);
    const entries = this.#list(parent);
    const link = entries.find((entry) => entry.isSymbolicLink());
    if (link) throw linkRefusal(join(parent, link.name));
    return entries.filter((entry) => entry.isDirectory()).map((entry) => join(parent, entry.name));
  }

  #list(folder: string): Dirent[] {
    const entries = look(folder)?.isDirectory() ? readdirSync(folder, { withFileTypes: true }) : [];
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
