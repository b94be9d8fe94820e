import type { Key } from 'ink';
import type { Press } from '../keymap.ts';

export interface Listener {
  press(press: Press): void;
  paste(text: string): void;
}

const FLAGS: [keyof Key, string][] = [
  ['upArrow', 'up'],
  ['downArrow', 'down'],
  ['leftArrow', 'left'],
  ['rightArrow', 'right'],
  ['pageUp', 'pageup'],
  ['pageDown', 'pagedown'],
  ['home', 'home'],
  ['end', 'end'],
  ['escape', 'escape'],
  ['backspace', 'backspace'],
  ['delete', 'delete'],
];

const CHARACTERS: Record<string, string> = { '\r': 'enter', '\n': 'enter', '\t': 'tab', ' ': 'space' };

function characterName(character: string): string {
  const code = character.codePointAt(0)!;
  return CHARACTERS[character] ?? (code < 0x20 ? `ctrl+${String.fromCharCode(code + 0x60)}` : character);
}

/** Ink delivers keys that were typed quickly as one chunk. */
export function keysOf(input: string, key: Key): string[] {
  const named = FLAGS.find(([flag]) => key[flag])?.[1];
  if (named) return [named];
  if (key.meta) return [];
  if (key.tab) return [key.shift ? 'shift+tab' : 'tab'];
  if (key.return) return ['enter'];
  return key.ctrl ? [`ctrl+${input}`] : [...input].map(characterName);
}

/** Delivers keys one at a time, and renders between them, so that each acts on an up-to-date screen. */
export class Keyboard {
  listener?: Listener;
  readonly #queue: ((listener: Listener) => void)[] = [];
  readonly #settle: () => void;

  /** `settle` brings the screen up to date with what a key did. */
  constructor(settle: () => void) {
    this.#settle = settle;
  }

  readonly typed = (input: string, key: Key): void => {
    const at = performance.now();
    for (const name of keysOf(input, key)) this.#add((listener) => listener.press({ key: name, at }));
  };

  readonly pasted = (text: string): void => this.#add((listener) => listener.paste(text));

  #add(deliver: (listener: Listener) => void): void {
    // Deferred, so that every key of a chunk is timestamped before any of them changes the screen.
    if (this.#queue.push(deliver) > 1) return;
    queueMicrotask(() => {
      for (const next of this.#queue.splice(0)) {
        if (this.listener) next(this.listener);
        this.#settle();
      }
    });
  }
}
