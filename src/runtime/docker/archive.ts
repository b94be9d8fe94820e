import { constants, lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import tar from 'tar-stream';
import { UserError } from '../../errors.ts';

/** A file has `content` or the path of a `file`, a link has `link`, and a folder has neither. */
export interface Entry {
  name: string;
  content?: Buffer | string;
  file?: string;
  link?: string;
  mode?: number;
  uid?: number;
  gid?: number;
  mtime?: Date;
}

const MAX_BYTES = 256 * 1024 * 1024;

/** `path` and all below it, under the name `name`. Links stay links. */
export function readEntries(path: string, name: string, budget = { bytes: MAX_BYTES }): Entry[] {
  const stats = lstatSync(path);
  const mode = stats.mode & 0o777;
  if (stats.isSymbolicLink()) return [{ name, link: readlinkSync(path) }];
  if (stats.isDirectory()) {
    const below = readdirSync(path)
      .sort()
      .flatMap((child) => readEntries(join(path, child), join(name, child), budget));
    return name ? [{ name, mode }, ...below] : below;
  }
  if ((budget.bytes -= stats.size) < 0)
    throw new UserError(`${path} takes its folder over the limit of 256 MB. Move it elsewhere.`);
  return stats.isFile() ? [{ name, mode, content: readFileSync(path) }] : [];
}

/** The same with no limit, since `pack` streams each file. They keep their times. */
export function listEntries(path: string, name: string): Entry[] {
  const stats = lstatSync(path);
  const entry = { name, mode: stats.mode & 0o777, mtime: stats.mtime };
  if (stats.isSymbolicLink()) return [{ ...entry, link: readlinkSync(path) }];
  if (!stats.isDirectory()) return stats.isFile() ? [{ ...entry, file: path }] : [];
  const children = readdirSync(path).sort();
  return [entry, ...children.flatMap((child) => listEntries(join(path, child), join(name, child)))];
}

export function pack(entries: Entry[]): Readable {
  const archive = tar.pack();
  const addAll = async (): Promise<void> => {
    for (const { name, content, file, link, mode, uid = 0, gid = 0, mtime = new Date(0) } of entries) {
      const type = link !== undefined ? 'symlink' : (content ?? file) === undefined ? 'directory' : 'file';
      const common = { name: name.replace(/^\//, ''), type, linkname: link, uid, gid, mtime } as const;
      const header = { ...common, mode: mode ?? (type === 'file' ? 0o644 : 0o755) };
      if (file === undefined) archive.entry(header, content ?? '');
      else await addFile(archive, header, file);
    }
    archive.finalize();
  };
  addAll().catch((error: unknown) => archive.destroy(error as Error));
  return archive as unknown as Readable;
}

/** As long as the file is when it is opened: an agent on the host may be adding to it. */
async function addFile(archive: tar.Pack, header: Parameters<tar.Pack['entry']>[0], file: string): Promise<void> {
  const handle = await open(file, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    const { size } = await handle.stat();
    if (size === 0) archive.entry(header, '');
    else
      await pipeline(handle.createReadStream({ end: size - 1, autoClose: false }), archive.entry({ ...header, size }));
  } finally {
    await handle.close();
  }
}
