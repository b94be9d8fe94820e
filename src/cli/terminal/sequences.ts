/** Finds escape sequences in a terminal's bytes. All text here is Latin-1, so that a character is a byte. */
/* eslint-disable no-control-regex */

const CSI = String.raw`\[[^@-~\x18\x1a\x1b]*`;
const OSC = String.raw`\][^\x07\x18\x1a\x1b]*`;
/** DCS, APC and the like. tmux's passthrough doubles each ESC in one. */
const STRING = String.raw`[PX^_k][^\x18\x1a\x1b]*(?:\x1b\x1b[^\x18\x1a\x1b]*)*`;
const ST = String.raw`\x1b\\|\x1b$`;
const ANY = String.raw`${CSI}[@-~]?|${OSC}(?:\x07|${ST})?|${STRING}(?:${ST})?|[ -/]*[0-~]?`;

/** A sequence, whole or cut short, or a shift between character sets. */
export const OUTPUT_SEQUENCE = new RegExp(String.raw`\x1b(?:${ANY})|[\x0e\x0f]`, 'g');

/** In input, some keys and X10 mouse reports go on past what would be the final byte. */
export const INPUT_SEQUENCE = new RegExp(String.raw`\x1b(?:\[M[^]{0,3}|\[\[[^]?|O[^\x1b]?|${ANY})`, 'g');

const UNFINISHED = new RegExp(String.raw`^\x1b(?:${CSI}|(?:${OSC}|${STRING})\x1b?|[ -/]*)$`);
const UNFINISHED_KEY = /^\x1b(?:\[M[^]{0,2}|\[\[|O)$/;
const UNFINISHED_CHARACTER = /(?:[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2})$/;
const ENDS_STRING = /[\x07\x18\x1a\x1b]/;

/** An image is one sequence. */
const MAX_SEQUENCE_BYTES = 32 * 1024 * 1024;

/** Keeps back an unfinished sequence or character, so that something else can be written after all that it gives. */
export class SequenceJoiner {
  #held = '';
  #isInString = false;

  constructor(private readonly pattern: RegExp) {}

  get isInString(): boolean {
    return this.#isInString;
  }

  push(bytes: string): string {
    const text = this.#held + bytes;
    if (text.length > MAX_SEQUENCE_BYTES) return `${this.flush()}${bytes}\x18`;
    // Without this, a long string would be scanned again for each of its chunks.
    if (this.#isInString && !ENDS_STRING.test(bytes)) return ((this.#held = text), '');
    const cut = this.#startOfUnfinished(text);
    this.#held = text.slice(cut);
    this.#isInString = /^\x1b[\]PX^_k]/.test(this.#held) && !this.#held.endsWith('\x1b');
    return text.slice(0, cut);
  }

  flush(): string {
    const held = this.#held;
    [this.#held, this.#isInString] = ['', false];
    return held;
  }

  #startOfUnfinished(text: string): number {
    let last: RegExpExecArray | undefined;
    for (const match of text.matchAll(this.pattern)) last = match;
    if (!last || last.index + last[0].length < text.length)
      return text.length - (UNFINISHED_CHARACTER.exec(text.slice(-3))?.[0].length ?? 0);
    const isOpen = UNFINISHED.test(last[0]) || (this.pattern === INPUT_SEQUENCE && UNFINISHED_KEY.test(last[0]));
    return isOpen ? last.index : text.length;
  }
}

const QUERY =
  /^\x1b(?:Z$|\[(?:[>=]?\d*c|\??[\d;]*n|\??\d*\$p|\?u|\?\d+m|>\d*q|(?:1[1345689]|2[01])(?:;\d*)?t)$|P[$+]q|\](?:4|5|1\d|21|22|52);.*\?)/;

/** Whether the terminal replies to it. */
export const isQuery = (sequence: string): boolean => QUERY.test(sequence);

export const isTitle = (sequence: string): boolean => /^\x1b\][02];/.test(sequence);
