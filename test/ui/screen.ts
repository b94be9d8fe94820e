import xterm from '@xterm/headless';
import { PassThrough, Writable } from 'node:stream';
import { onTestFinished } from 'vitest';
import { sleep, until } from '../harness/lab.ts';

export const KEY = {
  enter: '\r',
  escape: '\x1b',
  tab: '\t',
  shiftTab: '\x1b[Z',
  up: '\x1b[A',
  down: '\x1b[B',
  right: '\x1b[C',
  left: '\x1b[D',
  end: '\x1b[F',
  delete: '\x1b[3~',
  backspace: '\x7f',
  ctrlC: '\x03',
  ctrlU: '\x15',
};

/** A terminal emulator, with streams that Ink takes for a real terminal's. */
export class Screen {
  constructor({ columns = 80, rows = 24, env = {} } = {}) {
    this.emulator = new xterm.Terminal({ cols: columns, rows, allowProposedApi: true, convertEol: true });
    this.written = '';
    const write = (chunk, _encoding, done) => {
      this.written += chunk;
      this.emulator.write(chunk);
      done();
    };
    const stdout = Object.assign(new Writable({ write }), { isTTY: true, columns, rows });
    const stdin = Object.assign(new PassThrough(), {
      isTTY: true,
      setRawMode: (raw) => (this.raw = raw),
      ref() {},
      unref() {},
    });
    this.streams = { stdin, stdout, env };
    onTestFinished(() => this.emulator.dispose());
  }

  get lines() {
    const buffer = this.emulator.buffer.active;
    return Array.from({ length: this.emulator.rows }, (_, row) =>
      buffer
        .getLine(buffer.baseY + row)
        .translateToString()
        .trimEnd(),
    );
  }

  get text() {
    return this.lines.join('\n');
  }

  /** The row that the cursor's mark is on. */
  get selected() {
    return this.lines.find((line) => line.startsWith(' ▶')) ?? '';
  }

  /** Waits until the screen has this text or pattern, and until a key would count as pressed after it. */
  async shows(wanted) {
    const has = () => (typeof wanted === 'string' ? this.text.includes(wanted) : wanted.test(this.text));
    await until(has, () => `${wanted} on this screen:\n${this.text}`, 10_000);
    await this.settled();
    return this.text;
  }

  async hides(text) {
    await until(
      () => !this.text.includes(text),
      () => `${text} to leave this screen:\n${this.text}`,
      10_000,
    );
    await this.settled();
  }

  async settled() {
    await new Promise((resolve) => this.emulator.write('', resolve));
    for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
  }

  /** Each argument arrives as one chunk. */
  async press(...chunks) {
    for (const chunk of chunks) {
      this.streams.stdin.write(chunk);
      // Ink waits a moment after Esc, in case more of a sequence follows.
      if (chunk === KEY.escape) await sleep(60);
      await this.settled();
    }
  }

  paste(text) {
    return this.press(`\x1b[200~${text}\x1b[201~`);
  }

  resize(columns, rows) {
    this.emulator.resize(columns, rows);
    Object.assign(this.streams.stdout, { columns, rows }).emit('resize');
  }
}

/** Opens the help, and returns every key that it lists. */
export async function keysInHelp(screen) {
  await screen.press('?');
  const [, list] = /─ Keys ─+\n([^─]*)/.exec(await screen.shows('─ Keys ─'));
  await screen.press('?');
  await screen.hides('─ Keys ─');
  return list.split('\n').flatMap((line) => line.trim().split('  ')[0].split(' ').filter(Boolean));
}
