import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import tar from 'tar-stream';
import { UserError } from '../../errors.ts';

/** A file has `content`, a link has `link`, and a folder has neither. */
export interface Entry {
  name: string;
  content?: Buffer | string;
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

export function pack(entries: Entry[]): Readable {
  const archive = tar.pack();
  for (const { name, content, link, mode, uid = 0, gid = 0, mtime = new Date(0) } of entries) {
    const type = link !== undefined ? 'symlink' : content === undefined ? 'directory' : 'file';
    const header = { name: name.replace(/^\//, ''), type, linkname: link, uid, gid, mtime } as const;
    archive.entry({ ...header, mode: mode ?? (type === 'file' ? 0o644 : 0o755) }, content ?? '');
  }
  archive.finalize();
  return archive as unknown as Readable;
}
