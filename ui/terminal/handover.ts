import type { SuspendTerminal } from 'ink';

export const WRAP_OFF = '\x1b[?7l';
export const WRAP_ON = '\x1b[?7h';

/** Lends the terminal to another program, and takes it back. */
export class Handover {
  /** Ink's own, once it has mounted. */
  suspend?: SuspendTerminal;
  /** Resolves once the terminal is back. Absent while it is not lent. */
  returned?: Promise<unknown>;

  constructor(private readonly streams: Pick<NodeJS.Process, 'stdin' | 'stdout'>) {}

  async lend<T>(run: () => Promise<T>): Promise<T> {
    const lent = this.#lend(run);
    this.returned = Promise.allSettled([lent]);
    return lent.finally(() => (this.returned = undefined));
  }

  async #lend<T>(run: () => Promise<T>): Promise<T> {
    const { stdin, stdout } = this.streams;
    const suspension = await this.suspend!();
    try {
      // Still raw, or a Ctrl-C before the other program has started would quit Cooper.
      stdin.setRawMode(true);
      // Node.js goes on reading a terminal, and would take the other program's keys, until the stream is paused.
      await new Promise(setImmediate);
      stdin.pause();
      stdout.write(WRAP_ON);
      return await run();
    } finally {
      // Node.js skips a mode that it believes to be set, and the other program may have left another.
      stdin.setRawMode(false);
      stdout.write(WRAP_OFF);
      await suspension.resume();
    }
  }
}
