import { SerializeAddon } from '@xterm/addon-serialize';
import { Terminal } from '@xterm/headless';
import type { TerminalSize } from '../../src/protocol/session.ts';

const BACKLOG_BYTES = 1024 * 1024;

/** What a command's terminal shows, so that it can be drawn again for whoever attaches. */
export class Screen {
  readonly #terminal: Terminal;
  readonly #serializer = new SerializeAddon();
  #backlog = 0;

  /**
   * `reply` gets the terminal's replies to queries, such as for the cursor's position, without which some agents hang.
   */
  constructor({ rows, columns }: TerminalSize, reply: (text: string) => void) {
    this.#terminal = new Terminal({ rows, cols: columns, scrollback: 2000, allowProposedApi: true });
    this.#terminal.loadAddon(this.#serializer);
    this.#terminal.onData(reply);
  }

  /** False asks the writer to wait for `onDrain`. */
  write(chunk: Buffer, onDrain: () => void): boolean {
    this.#backlog += chunk.length;
    this.#terminal.write(chunk, () => {
      this.#backlog -= chunk.length;
      if (this.#backlog === 0) onDrain();
    });
    return this.#backlog < BACKLOG_BYTES;
  }

  resize({ rows, columns }: TerminalSize): void {
    this.#terminal.resize(columns, rows);
  }

  /** OpenCode asks for bracketed paste long before it draws anything. */
  get takesPaste(): boolean {
    return this.#terminal.modes.bracketedPasteMode && this.lines().some((line) => line.trim() !== '');
  }

  /** The text of the rows in view. */
  lines(): string[] {
    const { buffer, rows } = this.#terminal;
    const { active } = buffer;
    return Array.from({ length: rows }, (_, row) => active.getLine(active.baseY + row)?.translateToString(true) ?? '');
  }

  /** Draws the visible rows, the cursor and its colours on a cleared screen, and changes no mode. */
  async visible(): Promise<string> {
    await new Promise<void>((resolve) => this.#terminal.write('', resolve));
    return this.#serializer.serialize({ scrollback: 0, excludeModes: true }).split('\x1b[?1049h\x1b[H').at(-1)!;
  }

  async serialize(forTerminal: boolean): Promise<string> {
    await new Promise<void>((resolve) => this.#terminal.write('', resolve));
    if (forTerminal) return `\x1b[H\x1b[2J${this.#serializer.serialize()}`;
    const buffer = this.#terminal.buffer.active;
    const lines = Array.from({ length: buffer.length }, (_, row) => buffer.getLine(row)!);
    const text = lines.map((line) => `${line.isWrapped ? '' : '\n'}${line.translateToString(true)}`).join('');
    return `${text.trim()}\n`;
  }
}
