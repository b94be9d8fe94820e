/** Reads the state that barrels of version 0.1 wrote. It follows no link, and no barrel may have the folder meanwhile. */
import { accessSync, closeSync, constants, openSync, readdirSync, readSync, statSync, type Stats } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf } from '../../errors.ts';
import { statNoFollow } from '../../files/untrusted.ts';
import { parseTable, tableOf, type SettingsFormat, type Table } from '../../text/settings-format.ts';

const CHUNK_BYTES = 1 << 20;
/** No field that says whose a conversation is lies in a longer line, and a string has a limit. */
const MAX_TEXT_BYTES = 64 << 20;

/** Paths are relative to `root`, which is laid out like a home. */
export class FormerFiles {
  /** Paths that a barrel made unreadable. */
  readonly unreadable = new Set<string>();
  readonly #stats = new Map<string, Stats | undefined>();

  /** `mounted` are the folders that barrels had. They could not replace one, so a link there is the user's. */
  constructor(
    readonly root: string,
    private readonly mounted: string[],
  ) {}

  /** Undefined if it is missing, unreadable, or lies behind a link. */
  stat(path: string): Stats | undefined {
    if (!this.#stats.has(path)) this.#stats.set(path, this.#stat(path));
    return this.#stats.get(path);
  }

  /** The names in a folder. Nothing for anything else. */
  names(path: string): string[] {
    return this.stat(path)?.isDirectory() ? readdirSync(join(this.root, path)).sort() : [];
  }

  /** The files at any depth. */
  files(path: string): string[] {
    return this.stat(path)?.isFile() ? [path] : this.names(path).flatMap((name) => this.files(`${path}/${name}`));
  }

  text(path: string): string | undefined {
    const stats = this.stat(path);
    return stats?.isFile() && stats.size <= MAX_TEXT_BYTES ? [...this.lines(path)].join('\n') : undefined;
  }

  table(path: string, format: SettingsFormat = 'json'): Table {
    return parseTable(this.text(path) ?? '', format) ?? {};
  }

  *lines(path: string): Generator<string> {
    if (!this.stat(path)?.isFile()) return;
    const descriptor = openSync(join(this.root, path), constants.O_RDONLY | constants.O_NOFOLLOW);
    try {
      let [parts, size]: [Buffer[], number] = [[], 0];
      for (;;) {
        let chunk = Buffer.allocUnsafe(CHUNK_BYTES);
        chunk = chunk.subarray(0, readSync(descriptor, chunk));
        if (chunk.length === 0) return yield Buffer.concat(parts).toString();
        for (let end; (end = chunk.indexOf('\n')) >= 0; chunk = chunk.subarray(end + 1)) {
          yield Buffer.concat([...parts, chunk.subarray(0, end)]).toString();
          [parts, size] = [[], 0];
        }
        if ((size += chunk.length) <= MAX_TEXT_BYTES) parts.push(chunk);
      }
    } finally {
      closeSync(descriptor);
    }
  }

  /** The first text that `pick` finds in a line of a JSON Lines file. */
  first(path: string, pick: (entry: Table) => unknown): string | undefined {
    for (const line of this.lines(path)) {
      const value = pick(entryOf(line));
      if (typeof value === 'string') return value;
    }
    return undefined;
  }

  #stat(path: string): Stats | undefined {
    const file = join(this.root, path);
    if (this.mounted.includes(path)) return statSync(file, { throwIfNoEntry: false });
    // Some paths hold a name that was read from a barrel's file.
    const isPlain = path.split('/').every((part) => !/^\.{0,2}$|\0/.test(part) && Buffer.byteLength(part) < 256);
    if (!isPlain || !path.includes('/') || !this.stat(dirname(path))?.isDirectory()) return undefined;
    try {
      const stats = statNoFollow(file);
      if (stats && !stats.isSymbolicLink())
        accessSync(file, constants.R_OK | (stats.isDirectory() ? constants.X_OK : 0));
      return stats;
    } catch (error) {
      if (!['EACCES', 'EPERM', 'ENAMETOOLONG'].includes(codeOf(error) ?? '')) throw error;
      this.unreadable.add(path);
      return undefined;
    }
  }
}

export function entryOf(line: string): Table {
  try {
    return tableOf(JSON.parse(line));
  } catch {
    // An agent that is killed leaves half a line.
    return {};
  }
}
