/** The modes that a program has set on its terminal, so that they can be turned off for Monitor, and set again. */
/* eslint-disable no-control-regex */
import { isTitle, OUTPUT_SEQUENCE } from './sequences.ts';

const ORIGIN = 6;
/** Wrapping, and a visible cursor. */
const USUALLY_ON = [7, 25];
/** Cursor keys, reverse video, side margins, mouse, focus, paste, synchronised output, and reports of changes. */
const USUALLY_OFF = [
  ...[1, 5, ORIGIN, 9, 66, 69, 1000, 1001, 1002, 1003, 1004, 1005, 1006, 1015, 1016],
  ...[2004, 2026, 2031, 2048, 9001],
];
const ALTERNATE_SCREENS = [47, 1047, 1049];
const MAX_COLOURS = 1024;

/** Of each kind, the latest sequence is the one in force. */
const SETTINGS = Object.entries({
  keypad: /^\x1b[=>]$/,
  insert: /^\x1b\[4[hl]$/,
  newline: /^\x1b\[20[hl]$/,
  otherKeys: /^\x1b\[>4(;\d*)?[mn]$/,
  g0: /^\x1b\(/,
  g1: /^\x1b\)/,
  shift: /^[\x0e\x0f]$/,
});

/** Text is then drawn where it is put, as it is written. It moves the cursor. */
export const PLAIN_DRAWING = '\x1b[0m\x1b]8;;\x1b\\\x1b(B\x0f\x1b[4l\x1b[?6l\x1b[?69l\x1b[?7h\x1b[r';

/** It depends on nothing that was tracked, since a program may have set a mode in a way that was not recognised. */
export const PLAIN_MODES = [
  PLAIN_DRAWING,
  '\x1b>\x1b[20l\x1b[>4m',
  ...USUALLY_OFF.map((mode) => `\x1b[?${mode}l`),
  ...USUALLY_ON.map((mode) => `\x1b[?${mode}h`),
].join('');

/** What acts on a stack or a screen, and so cannot be restored from its latest value alone. */
export const isStructural = (sequence: string): boolean =>
  /^\x1b(c|\[[<>=][\d;]*u|\[\?(\d*;)*(47|1047|1049)(;\d*)*[hl])$/.test(sequence);

export class Modes {
  isAlternate = false;
  /** The sequence that last set it. */
  title = '';
  /** In the order of their last change, since the mouse's modes replace each other. */
  readonly #private = new Map<number, boolean>();
  readonly #settings = new Map<string, string>();
  #margins = '';
  #colours: string[] = [];

  /** `text` holds whole sequences. */
  follow(text: string): void {
    for (const [sequence] of text.matchAll(OUTPUT_SEQUENCE)) {
      // Most are colours.
      if (sequence.endsWith('m') && sequence[2] !== '>') continue;
      this.#apply(sequence);
    }
  }

  /** A terminal drops its margins when its size changes. */
  onResize(): void {
    this.#margins = '';
  }

  /** A program could otherwise hide Monitor's text. The user's own palette is left alone unless it was changed. */
  get plainColours(): string {
    return this.#colours.length > 0 ? '\x1b]104\x07\x1b]110\x07\x1b]111\x07' : '';
  }

  /** These move the cursor. */
  get layout(): string {
    return this.#margins + (this.#private.get(ORIGIN) ? `\x1b[?${ORIGIN}h` : '');
  }

  /** All the rest, from `PLAIN_MODES`. */
  get others(): string {
    const modes = [...this.#private].filter(([mode]) => mode !== ORIGIN);
    const switches = modes.map(([mode, isOn]) => `\x1b[?${mode}${isOn ? 'h' : 'l'}`);
    return [...switches, ...this.#settings.values(), ...this.#colours].join('');
  }

  #apply(sequence: string): void {
    const [, numbers, action] = /^\x1b\[\?([\d;]+)([hl])$/.exec(sequence) ?? [];
    if (numbers) return numbers.split(';').forEach((mode) => this.#setPrivate(Number(mode), action === 'h'));
    if (sequence === '\x1bc' || sequence === '\x1b[!p') return this.#reset(sequence === '\x1bc');
    if (/^\x1b\[[\d;]*r$/.test(sequence)) return void (this.#margins = sequence === '\x1b[r' ? '' : sequence);
    if (isTitle(sequence)) return void (this.title = sequence);
    if (sequence[1] === ']') return this.#setColour(sequence);
    const kind = SETTINGS.find(([, pattern]) => pattern.test(sequence))?.[0];
    if (kind) this.#settings.set(kind, sequence);
  }

  #setPrivate(mode: number, isOn: boolean): void {
    if (ALTERNATE_SCREENS.includes(mode)) this.isAlternate = isOn;
    if (!USUALLY_ON.includes(mode) && !USUALLY_OFF.includes(mode)) return;
    this.#private.delete(mode);
    this.#private.set(mode, isOn);
  }

  #setColour(sequence: string): void {
    const [, command, rest = ''] =
      /^0*(\d+)(.*)/s.exec(sequence.slice(0, 8192).replace(/[\x00-\x1f\x7f]|\]/g, '')) ?? [];
    const isSet = ['4', '10', '11', '21'].includes(command!) && /;[^;]*[a-z#]/i.test(rest);
    const isReset = ['104', '110', '111'].includes(command!) && this.#colours.length > 0;
    if (isSet || isReset) this.#colours = [...this.#colours.slice(1 - MAX_COLOURS), sequence.slice(0, 8192)];
  }

  #reset(isFull: boolean): void {
    this.#margins = '';
    this.#settings.clear();
    for (const mode of isFull ? [...this.#private.keys()] : [1, ORIGIN, 25, 66]) this.#private.delete(mode);
    if (isFull) this.isAlternate = false;
  }
}
