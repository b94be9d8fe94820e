/** Takes Cooper's own keys out of the user's input, in every keyboard protocol. Text is Latin-1. */
/* eslint-disable no-control-regex */

const [PASTE_START, PASTE_END] = ['\x1b[200~', '\x1b[201~'];
const CANDIDATE = /\x1b\[[\d;:]*[u~_]|[\x00-\x1a\x1c-\x1f]/g;
const UNFINISHED = /\x1b(\[[\d;:]{0,40})?$/;
/** How long the rest of a sequence is waited for. A lone ESC is more likely the Escape key. */
const WAIT_MS = { escape: 15, sequence: 500 };

const CTRL = 4;
/** Caps Lock and Num Lock. */
const LOCKS = 64 | 128;

interface KeyEvent {
  /** The characters that the key may count as: its own, and that of its place on a US keyboard. */
  codes: number[];
  withCtrl: boolean;
  kind: 'press' | 'repeat' | 'release';
}

/** The lower-case character that gives this control character with Ctrl. */
const keyOfControl = (control: number): number => control + (control >= 1 && control <= 26 ? 0x60 : 0x40);

function readKey(sequence: string): KeyEvent | undefined {
  if (sequence.length === 1) return { codes: [keyOfControl(sequence.charCodeAt(0))], withCtrl: true, kind: 'press' };
  const fields = sequence
    .slice(2, -1)
    .split(';')
    .map((field) => field.split(':').map(Number));
  const [[first = 0, , base] = [], [modifiers = 1, event = 1] = [], [third = 0] = [], [isDown] = []] = fields;
  const withCtrl = (((modifiers || 1) - 1) & ~LOCKS) === CTRL;
  // Kitty's protocol. On a Latin layout a key is what it is labelled.
  if (sequence.endsWith('u')) {
    const kind = event === 3 ? 'release' : event === 2 ? 'repeat' : 'press';
    return { codes: base && first > 0x7f ? [first, base] : [first], withCtrl, kind };
  }
  // xterm's modifyOtherKeys.
  if (sequence.endsWith('~')) return first === 27 ? { codes: [third], withCtrl, kind: 'press' } : undefined;
  // Windows Terminal's win32-input-mode.
  if (third === 0 || third >= 0x20) return undefined;
  return { codes: [keyOfControl(third)], withCtrl: true, kind: isDown ? 'press' : 'release' };
}

export class Hotkeys {
  #held = '';
  #timer?: NodeJS.Timeout;
  #isPasting = false;
  /** Those whose release is still to come, perhaps after that of Ctrl. */
  readonly #down = new Set<number>();

  /** `actions` are by the character that is pressed with Ctrl. `pass` gets all other input, in order. */
  constructor(
    private readonly actions: Map<string, () => void>,
    private readonly pass: (text: string) => void,
  ) {}

  push(bytes: string): void {
    const all = this.#take() + bytes;
    this.#held = UNFINISHED.exec(all.slice(-48))?.[0] ?? '';
    const text = all.slice(0, all.length - this.#held.length);
    let from = 0;
    for (const { 0: sequence, index } of text.matchAll(CANDIDATE)) {
      const action = this.#actionOf(sequence);
      if (!action) continue;
      if (index > from) this.pass(text.slice(from, index));
      from = index + sequence.length;
      action();
    }
    if (from < text.length) this.pass(text.slice(from));
    // A paste's end always follows.
    if (!this.#held || this.#isPasting) return;
    const wait = this.#held === '\x1b' ? WAIT_MS.escape : WAIT_MS.sequence;
    this.#timer = setTimeout(() => this.pass(this.#take()), wait).unref();
  }

  #take(): string {
    clearTimeout(this.#timer);
    const held = this.#held;
    this.#held = '';
    return held;
  }

  /** Undefined for what is passed on. */
  #actionOf(sequence: string): (() => void) | undefined {
    if (sequence === PASTE_START || sequence === PASTE_END) this.#isPasting = sequence === PASTE_START;
    const key = this.#isPasting ? undefined : readKey(sequence);
    const code = key?.codes.find((one) => one < 0x80 && this.actions.has(String.fromCharCode(one)));
    if (!key || code === undefined) return undefined;
    const wasDown = key.kind === 'repeat' ? this.#down.has(code) : this.#down.delete(code);
    if (key.kind !== 'press') return key.withCtrl || wasDown ? () => {} : undefined;
    if (!key.withCtrl) return undefined;
    this.#down.add(code);
    return this.actions.get(String.fromCharCode(code));
  }
}
