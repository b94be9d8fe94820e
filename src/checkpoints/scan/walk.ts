/** Brings the nodes of dirty folders up to date, and decides what is left out. It reads no file's content. */
import { fstatSync, lstatSync, readdirSync } from 'node:fs';
import { basename } from 'node:path';
import { UserError } from '../../errors.ts';
import { printable } from '../../text/printable.ts';
import type { Limits } from '../limits.ts';
import { inFolder, type OpenFolder } from '../open-folder.ts';
import type { Pause } from '../pause.ts';
import { toText, type RawPath } from '../raw-path.ts';
import { looksLikeGitFolder } from '../tree.ts';
import { hasMarker, hasRebuiltName, type Exclusions } from './exclusions.ts';
import { checkFor, describeFile, folderStampOf, hasVanished, isUnreadable, newFolder } from './nodes.ts';
import type { FileNode, FolderNode } from './nodes.ts';

/** A folder that is being walked, and the totals when that began. */
interface Frame {
  node: FolderNode;
  path: RawPath;
  inGit: boolean;
  count: number;
  bytes: number;
}

/** A lock that came back would block git. */
const GIT_TRANSIENT = /\.lock$|^tmp_(obj|pack|idx)_/;
/** A walk gives up once it has seen this many times the files that a checkpoint can hold. */
const MAX_EFFORT = 4;

const unreadFile = (): FileNode => ({ stamp: '', mode: 0, size: 0, changedAt: 0, check: 'content' });

export class Walk {
  /** How many files were looked at that git could have been left with. */
  indexable = 0;
  readonly #frames: Frame[] = [];
  #count = 0;
  #bytes = 0;
  #effort = 0;

  constructor(
    private readonly exclusions: Exclusions,
    private readonly limits: Limits,
    private readonly pause: Pause,
    private readonly keep: Set<RawPath>,
  ) {}

  /** Returns false if the folder is gone. */
  async visit(node: FolderNode, path: RawPath, inGit: boolean): Promise<boolean> {
    if (!node.dirty) {
      this.#count += node.count;
      this.#bytes += node.bytes;
      return true;
    }
    const frame = { node, path, inGit, count: this.#count, bytes: this.#bytes };
    const isRoot = this.#frames.push(frame) === 1;
    node.leftOut = undefined;
    try {
      await inFolder(path, (folder) => this.#read(frame, folder, isRoot));
    } catch (error) {
      if (isRoot || !(hasVanished(error) || isUnreadable(error))) throw error;
      Object.assign(node, { leftOut: 'unreadable', stamp: undefined });
      if (hasVanished(error)) return (this.#leave(frame), false);
    }
    for (const [name, child] of node.folders) {
      if (child.dirty && (await this.#isCutShort())) break;
      if (await this.visit(child, `${path}/${name}`, frame.inGit)) continue;
      node.folders.delete(name);
      node.stamp = undefined;
    }
    await this.#isCutShort();
    this.#leave(frame);
    return true;
  }

  #leave({ node, count, bytes, inGit }: Frame): void {
    this.#frames.pop();
    if (node.leftOut) {
      Object.assign(node, { files: new Map(), folders: new Map(), omitted: [], hasUnindexed: false, id: undefined });
      [this.#count, this.#bytes] = [count, bytes];
    }
    [node.count, node.bytes] = [this.#count - count, this.#bytes - bytes];
    node.shown = inGit ? 0 : node.files.size;
    for (const child of node.folders.values()) node.shown += child.shown;
  }

  async #read(frame: Frame, folder: OpenFolder, isRoot: boolean): Promise<void> {
    const { node, path } = frame;
    const now = Date.now();
    const stats = fstatSync(folder.descriptor);
    const isListed = node.stamp === folderStampOf(stats);
    node.mode = stats.mode & 0o173777;
    node.stamp = checkFor(Math.floor(stats.ctimeMs), now) === 'content' ? undefined : folderStampOf(stats);
    if (!isListed) list(node, folder, frame.inGit);
    const has = (name: RawPath): boolean => node.files.has(name) || node.folders.has(name);
    frame.inGit ||= looksLikeGitFolder(basename(path), has);

    // The worktrees of a bare repository often lie in its git folder.
    if (!isRoot && this.#frames[0]!.inGit && node.files.has('.git')) return void (node.leftOut = 'worktree');
    const isRebuilt =
      !isRoot && !frame.inGit && !node.kept && !this.keep.has(path) && (hasRebuiltName(path) || hasMarker(has));
    if (isRebuilt && !(node.kept = await this.exclusions.isTracked(path))) return void (node.leftOut = 'dependencies');
    // A repository in an ignored folder may hold work that is nowhere else.
    if (has('.git')) for (const above of this.#frames) above.node.kept = true;

    for (const [name, file] of node.files) {
      if (file.check !== 'git') {
        await this.pause();
        if (!(await this.#readFile(frame, folder, name, file))) continue;
      }
      if (!file.leftOut || file.leftOut === 'room') this.#bytes += file.size;
    }
    this.#count += node.files.size + node.folders.size;
    this.#effort += node.files.size + node.folders.size;
  }

  /** Returns false if it is no longer a file. */
  async #readFile({ node, path, inGit }: Frame, folder: OpenFolder, name: RawPath, file: FileNode): Promise<boolean> {
    const now = Date.now();
    const stats = folder.at(name, (entry) => lstatSync(entry, { bigint: true, throwIfNoEntry: false }));
    if (!stats?.isFile() && !stats?.isSymbolicLink()) {
      node.files.delete(name);
      node.stamp = undefined;
      return false;
    }
    const found = describeFile(stats);
    if (now - found.changedAt > 2000 && file.leftOut !== 'unreadable') this.indexable++;
    if (found.stamp !== file.stamp || (file.leftOut && file.check === 'content')) {
      const isLarge = found.size > this.limits.ignoredFileBytes;
      const leftOut = isLarge ? await this.exclusions.ofFile(`${path}/${name}`, found.size, inGit) : undefined;
      Object.assign(file, found, { leftOut, check: leftOut ? checkFor(found.changedAt, now) : 'content' });
    } else if (file.check !== 'content') file.check = checkFor(file.changedAt, now);
    return true;
  }

  /** Leaves out a folder of the walk that has grown too large. Returns whether one is left out. */
  async #isCutShort(): Promise<boolean> {
    const { ignoredFolderFiles, ignoredFolderBytes, files } = this.limits;
    const [root, ...frames] = this.#frames;
    for (const { node, path, inGit, count, bytes } of frames) {
      if (node.leftOut) return true;
      const isLarge = this.#count - count > ignoredFolderFiles || this.#bytes - bytes > ignoredFolderBytes;
      if (!isLarge || node.kept || inGit || this.keep.has(path)) continue;
      node.kept = !(await this.exclusions.isDisposable(path));
      if (!node.kept) return ((node.leftOut = 'ignored'), true);
    }
    if (this.#count <= files) return false;
    const largest = frames.findLast(({ count }) => this.#count - count > files / 2) ?? frames[0];
    if (largest && this.#effort < MAX_EFFORT * files) return ((largest.node.leftOut = 'room'), true);
    // What remains is the root's own files, and folders that an earlier scan found room for.
    if (!largest && this.#count <= 2 * files) return false;
    throw new UserError(
      `${printable(toText(root!.path))} has far over ${files.toLocaleString('en')} files, which is the limit for a ` +
        'checkpoint. Name the generated folders in .gitignore, or work in a subfolder.',
    );
  }
}

/** Sockets, pipes and devices have no content, and are passed over. */
function list(node: FolderNode, folder: OpenFolder, inGit: boolean): void {
  const entries = folder.at('.', (path) => readdirSync(path, { withFileTypes: true, encoding: 'buffer' as 'latin1' }));
  const [files, folders] = [new Map<RawPath, FileNode>(), new Map<RawPath, FolderNode>()];
  const isGit = inGit || basename(folder.path) === '.git';
  for (const entry of entries) {
    const name = (entry.name as unknown as Buffer).toString('latin1');
    if (entry.isDirectory()) folders.set(name, node.folders.get(name) ?? newFolder());
    else if ((entry.isFile() || entry.isSymbolicLink()) && !(isGit && GIT_TRANSIENT.test(name)))
      files.set(name, node.files.get(name) ?? unreadFile());
  }
  Object.assign(node, { files, folders });
}
