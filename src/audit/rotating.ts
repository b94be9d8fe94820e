import { closeSync, fstatSync, mkdirSync, openSync, readSync, renameSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import { removeFile } from '../files/remove.ts';
import { logFiles } from './entry.ts';

/** Appends to a file, and starts another when it is full. What cannot be written yet is kept, and written later. */
export class RotatingLog {
  #descriptor?: number;
  #size = 0;
  #backlog: Buffer[] = [];
  #midLine = false;
  backlogBytes = 0;

  constructor(
    private readonly file: string,
    private readonly limits: { bytes: number; files: number },
  ) {}

  /** Throws if the write fails. The text then stays in the backlog. */
  append(text: string): void {
    if (text) this.backlogBytes += this.#backlog[this.#backlog.push(Buffer.from(text)) - 1]!.length;
    while (this.#backlog[0]) {
      if (this.#size >= this.limits.bytes && !this.#midLine) this.#rotate();
      const bytes = this.#backlog[0];
      const written = writeSync((this.#descriptor ??= this.#open()), bytes);
      this.#size += written;
      this.backlogBytes -= written;
      this.#midLine = written < bytes.length;
      if (this.#midLine) this.#backlog[0] = bytes.subarray(written);
      else this.#backlog.shift();
    }
  }

  dropBacklog(): void {
    [this.#backlog, this.backlogBytes] = [[], 0];
  }

  #open(): number {
    mkdirSync(dirname(this.file), { recursive: true, mode: 0o700 });
    const descriptor = openSync(this.file, 'a+', 0o600);
    try {
      this.#size = fstatSync(descriptor).size;
      // A kill can leave half a line, which must not run into the next one.
      const last = Buffer.from('\n');
      if (this.#size > 0) readSync(descriptor, last, 0, 1, this.#size - 1);
      if (last[0] !== 10) writeSync(descriptor, '\n');
      return descriptor;
    } catch (error) {
      closeSync(descriptor);
      throw error;
    }
  }

  #rotate(): void {
    const older = logFiles(this.file).slice(0, -1);
    const number = Number(older.at(-1)?.slice(this.file.length + 1) ?? 0) + 1;
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    [this.#descriptor, this.#size] = [undefined, 0];
    renameSync(this.file, `${this.file}.${number}`);
    for (const file of older.slice(0, Math.max(0, older.length + 2 - this.limits.files))) removeFile(file);
  }
}
