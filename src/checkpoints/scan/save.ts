/** Stores the files that a walk found to have changed, byte for byte, and the trees above them. */
import { closeSync, constants, fstatSync, readlinkSync, readSync } from 'node:fs';
import { MB } from '../limits.ts';
import type { Objects } from '../objects.ts';
import { OpenFolder } from '../open-folder.ts';
import type { Pause } from '../pause.ts';
import type { RawPath } from '../raw-path.ts';
import { isLink, leftOutEntry, type Entry, type Tree } from '../tree.ts';
import { checkFor, describeFile, foldersIn, hasVanished, isUnreadable } from './nodes.ts';
import type { FileNode, FolderNode } from './nodes.ts';

const STREAM_FROM = 8 * MB;
const BYTES_PER_EFFORT = 8192;

const entryOf = ({ mode, id, leftOut }: FileNode | FolderNode): Entry =>
  leftOut ? leftOutEntry(leftOut) : { mode, id: id! };

/** Leaves out the largest files until the rest fit, and takes back those that now do. Returns whether any is left out. */
export function fitInto(root: FolderNode, maxBytes: number): boolean {
  const isWanted = ({ leftOut }: FileNode): boolean => !leftOut || leftOut === 'room';
  const sizes = [...foldersIn(root, '')].flatMap(([{ files }]) => [...files.values()].filter(isWanted));
  let total = 0;
  const tooLarge = Float64Array.from(sizes, ({ size }) => size)
    .sort()
    .find((size) => (total += size) > maxBytes);
  const mark = (folder: FolderNode): boolean => {
    for (const file of folder.files.values()) {
      const leftOut = file.size >= (tooLarge ?? Infinity) ? 'room' : undefined;
      if (!isWanted(file) || file.leftOut === leftOut) continue;
      Object.assign(file, { leftOut, id: undefined, check: leftOut ? 'stamp' : 'content' });
      folder.dirty = true;
    }
    for (const child of folder.folders.values()) if (mark(child)) folder.dirty = true;
    return folder.dirty;
  };
  mark(root);
  return tooLarge !== undefined;
}

export class Save {
  /** How many files were read. */
  count = 0;
  /** The same, with a large file counted as many. */
  effort = 0;

  constructor(
    private readonly objects: Objects,
    private readonly pause: Pause,
    private readonly progress?: (files: number) => void,
  ) {}

  async folder(node: FolderNode, path: RawPath): Promise<void> {
    if (!node.dirty) return;
    node.dirty = false;
    if (node.leftOut) return;
    await this.#files(node, path);
    const tree: Tree = new Map();
    [node.omitted, node.hasUnindexed] = [[], false];
    for (const [name, file] of node.files) {
      // A file that was saved once is not kept for ever once it is left out.
      if (file.leftOut) {
        file.id = undefined;
        node.omitted.push([name, file.leftOut]);
      }
      node.hasUnindexed ||= file.check !== 'git';
      tree.set(name, entryOf(file));
    }
    for (const [name, child] of node.folders) {
      if (child.dirty) await this.folder(child, `${path}/${name}`);
      tree.set(name, entryOf(child));
    }
    node.id = this.objects.addTree(tree, node.id);
  }

  async #files(node: FolderNode, path: RawPath): Promise<void> {
    let folder: OpenFolder | undefined;
    try {
      for (const [name, file] of node.files) {
        if (file.check !== 'content' || file.leftOut) continue;
        try {
          await this.#file((folder ??= new OpenFolder(path)), name, file);
        } catch (error) {
          if (isUnreadable(error)) file.leftOut = 'unreadable';
          else if (hasVanished(error)) {
            node.files.delete(name);
            node.stamp = undefined;
          } else throw error;
        }
        this.effort += 1 + file.size / BYTES_PER_EFFORT;
        if (this.objects.isFull) await this.objects.flush();
        if (++this.count % 2000 === 0) this.progress?.(this.count);
        await this.pause();
      }
    } finally {
      folder?.close();
    }
  }

  async #file(folder: OpenFolder, name: RawPath, file: FileNode): Promise<void> {
    const now = Date.now();
    if (isLink(file)) {
      const target = folder.at(name, (path) => readlinkSync(path, 'buffer'));
      file.id = this.objects.add('blob', target, file.id);
    } else {
      const descriptor = folder.open(name, constants.O_RDONLY);
      try {
        const stats = fstatSync(descriptor, { bigint: true });
        // It has become something that the walk did not judge. The next scan does.
        if (!stats.isFile() || stats.size > 2 * file.size + STREAM_FROM) return void (file.leftOut = 'unreadable');
        Object.assign(file, describeFile(stats));
        file.id = await this.#content(descriptor, file);
        if (!file.id) return void (file.leftOut = 'unreadable');
      } finally {
        closeSync(descriptor);
      }
    }
    file.check = checkFor(file.changedAt, now);
  }

  #content(descriptor: number, { size, id }: FileNode): string | Promise<string | undefined> {
    if (size > STREAM_FROM) return this.objects.addLarge(descriptor, size);
    const bytes = Buffer.allocUnsafe(size);
    let filled = 0;
    for (let got; filled < size && (got = readSync(descriptor, bytes, filled, size - filled, filled)) > 0;)
      filled += got;
    return this.objects.add('blob', bytes.subarray(0, filled), id);
  }
}
