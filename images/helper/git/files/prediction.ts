/** The questions that predict.ts asks about one command. Each is about protected paths only. */
import { readFileSync, statSync } from 'node:fs';
import { basename, join, relative, resolve } from 'node:path';
import type { Invocation } from '../invocation.ts';
import { hasOption, operandsOf, revisionsIn } from './arguments.ts';
import { allowing } from './disk.ts';
import type { Protection } from './protection.ts';
import { askGit, atTop, splitNames, tryGit, type Repository } from './repository.ts';

export class Prediction {
  readonly args: string[];
  readonly #top: Invocation;
  readonly #paths: string[];

  constructor(
    readonly invocation: Invocation,
    readonly repository: Repository,
    readonly protection: Protection,
    readonly stdinFile?: string,
  ) {
    this.args = invocation.args;
    this.#top = atTop(invocation, repository);
    this.#paths = protection.isReadOnly(repository.top) ? [] : protection.roots;
  }

  has(letters: string, ...names: string[]): boolean {
    return hasOption(this.args, letters, ...names);
  }

  /** Whether the index or the work tree differs from HEAD. */
  isEdited(): boolean {
    const status = ['status', '--porcelain', '-z', '--no-renames', '--untracked-files=no', '--ignore-submodules'];
    const output = tryGit(this.#top, [...status, '--', ...this.#paths]);
    return output === undefined || this.#anyCovered(splitNames(output).map((line) => line.slice(3)));
  }

  hasUntracked(ignoredToo: boolean): boolean {
    if (ignoredToo && this.protection.hidden.length > 0) return true;
    return this.#lists(['ls-files', '-z', '--others', ...(ignoredToo ? [] : ['--exclude-standard'])]);
  }

  /** The ids of those names that are commits or trees. A branch that only a remote has counts. */
  resolve(names: string[]): string[] {
    if (names.length === 0) return [];
    const input = names.map((name) => `${name}\n`).join('');
    const lines = tryGit(this.invocation, ['cat-file', '--batch-check'], { input }) ?? '';
    const found = [...lines.matchAll(/^([0-9a-f]+) (?:commit|tag|tree) /gm)].map(([, id]) => id!);
    // One name that git cannot read at all, such as a missing upstream, ends the batch.
    if (!lines && names.length > 1) return names.flatMap((name) => this.resolve([name]));
    return [...new Set([...found, ...this.refs(names.map((name) => `refs/remotes/*/${name}`))])];
  }

  refs(patterns: string[]): string[] {
    return askGit(this.#top, ['for-each-ref', '--format=%(objectname)', ...patterns])
      .split('\n')
      .filter(Boolean);
  }

  named(...implied: string[]): string[] {
    return this.resolve([...revisionsIn(this.args), ...implied]);
  }

  /** What `merge` and `rebase` take if no commit is named. The value of an option could pass for one. */
  get upstream(): string[] {
    const isNamed =
      operandsOf(this.args).length > 0 && !this.has('xsXmFC', 'onto', 'exec', 'strategy-option', 'message');
    return isNamed ? [] : ['@{upstream}'];
  }

  differFromHead(ids: string[]): boolean {
    return ids.some((id) => this.#lists(['diff-tree', '-r', '-z', '--name-only', 'HEAD', id]));
  }

  /** Whether one of these commits, or of those in these ranges, makes a protected change. */
  changedBy(revisions: string[]): boolean {
    if (revisions.length === 0) return false;
    const commits = tryGit(this.#top, ['rev-list', '--no-walk', ...revisions, '--']);
    if (commits === undefined) return true;
    const diff = ['diff-tree', '--stdin', '-r', '-m', '--root', '-z', '--name-only', '--no-commit-id'];
    return this.#lists(diff, commits);
  }

  /** Whether anything on the way from HEAD to one of these makes one. */
  changedOnWayTo(ids: string[]): boolean {
    return ids.some((id) => this.changedBy([`HEAD...${id}`]));
  }

  /** The commits that these files of the git folder mention. */
  recorded(...files: string[]): string[] {
    const text = files.map((file) => readText(join(this.repository.gitFolder, file))).join('\n');
    return this.resolve(text.replace(/^#.*/gm, '').match(/\b[0-9a-f]{4,64}\b/g) ?? []);
  }

  /** Whether a patch, or a mail that holds one, may name a protected path. */
  inPatches(files: string[]): boolean {
    const { top } = this.repository;
    if (this.#paths.length === 0 || this.has('', 'directory')) return true;
    const names = this.#paths.map((path) => basename(relative(top, path)));
    return files.some((file) => {
      // A pipe can be read only once, and a folder of mail is not searched.
      if (statSync(file, { throwIfNoEntry: false })?.isFile() === false) return true;
      const text = readText(file);
      const headers = (text.match(/^\s*(diff |--- |\+\+\+ |rename |copy ).*/gm) ?? []).join('\n');
      const isEncoded = /^content-transfer-encoding: *(base64|quoted)/im.test(text) || headers.includes('"');
      return isEncoded || names.some((name) => headers.includes(name));
    });
  }

  get patches(): string[] {
    const files = operandsOf(this.args).map((word) => resolve(this.invocation.cwd, word));
    return [...files, ...(this.stdinFile ? [this.stdinFile] : [])];
  }

  #lists(command: string[], input?: string): boolean {
    const output = tryGit(this.#top, [...command, '--', ...this.#paths], { input });
    return output === undefined || this.#anyCovered(splitNames(output));
  }

  #anyCovered(names: string[]): boolean {
    return names.some((name) => this.protection.covers(resolve(this.repository.top, name)));
  }
}

export const readText = (path: string): string =>
  allowing(['ENOENT', 'ENOTDIR', 'EACCES', 'ENAMETOOLONG'], () => readFileSync(path, 'utf8')) ?? '';
