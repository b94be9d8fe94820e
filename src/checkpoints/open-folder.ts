/**
 * A folder that was reached through no link, and that stays the same folder while it is open, whatever a running barrel
 * renames. Node.js has no `openat`, so Linux's /proc stands in for it, and elsewhere the working directory does.
 */
import { closeSync, constants, fstatSync, openSync, readlinkSync, statSync } from 'node:fs';
import { bytesOf, toText, type RawPath } from './raw-path.ts';

const swapped = (path: RawPath): Error =>
  Object.assign(new Error(`${toText(path)} has been moved, or lies behind a link`), { code: 'ELOOP' });

export class OpenFolder {
  readonly descriptor: number;

  constructor(
    readonly path: RawPath,
    private readonly hasProc = process.platform === 'linux',
  ) {
    this.descriptor = openSync(bytesOf(path), constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW);
    try {
      const isThere = hasProc
        ? readlinkSync(`/proc/self/fd/${this.descriptor}`, 'latin1') === path
        : this.#inside(() => process.cwd() === toText(path));
      if (!isThere) throw swapped(path);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** `use` gets a path to the entry `name`. It must be synchronous, and must not follow a link at that name. */
  at<T>(name: RawPath, use: (path: Buffer) => T): T {
    return this.atBoth(name, name, use);
  }

  atBoth<T>(name: RawPath, other: RawPath, use: (path: Buffer, other: Buffer) => T): T {
    const prefix = this.hasProc ? `/proc/self/fd/${this.descriptor}/` : './';
    const path = bytesOf(prefix + name);
    const call = (): T => use(path, name === other ? path : bytesOf(prefix + other));
    return this.hasProc ? call() : this.#inside(call);
  }

  /** Opens a file to read or write. A named pipe in its place does not block. */
  open(name: RawPath, flags: number, mode?: number): number {
    return this.at(name, (path) => openSync(path, flags | constants.O_NOFOLLOW | constants.O_NONBLOCK, mode));
  }

  close(): void {
    closeSync(this.descriptor);
  }

  #inside<T>(use: () => T): T {
    const before = workingDirectory();
    process.chdir(toText(this.path));
    try {
      const [here, opened] = [statSync('.', { bigint: true }), fstatSync(this.descriptor, { bigint: true })];
      if (here.ino !== opened.ino || here.dev !== opened.dev) throw swapped(this.path);
      return use();
    } finally {
      process.chdir(statSync(before, { throwIfNoEntry: false })?.isDirectory() ? before : '/');
    }
  }
}

function workingDirectory(): string {
  try {
    return process.cwd();
  } catch {
    // It has been deleted, so there is nowhere to go back to.
    return '/';
  }
}

export async function inFolder<T>(path: RawPath, use: (folder: OpenFolder) => T | Promise<T>): Promise<T> {
  const folder = new OpenFolder(path);
  try {
    return await use(folder);
  } finally {
    folder.close();
  }
}
