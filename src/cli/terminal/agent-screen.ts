/** All that a barrel's command writes to the user's terminal passes here, so that Cooper can share that terminal. */
import { isStructural, Modes, PLAIN_DRAWING, PLAIN_MODES } from './modes.ts';
import { isQuery, isTitle, OUTPUT_SEQUENCE, SequenceJoiner } from './sequences.ts';

/** Past these, the oldest output goes, and the screen is repainted. The alternate screen has no scrollback to fill. */
const MAX_BACKLOG_BYTES = { main: 8 * 1024 * 1024, alternate: 256 * 1024 };
const MAX_STRUCTURAL = 256;

const [PUSH_TITLE, POP_TITLE] = ['\x1b[22;2t', '\x1b[23;2t'];
/** Kitty's keyboard protocol has a stack, so its flags need no tracking. */
const [PUSH_PLAIN_KEYS, POP_KEYS] = ['\x1b[>0u', '\x1b[<u'];
/** Ends any sequence that the terminal believes itself to be in, and VT52 mode. */
const CANCEL = '\x18\x1b\\\x1b<';
/** Many terminals copy the screen to the scrollback if it is cleared in one step. */
const CLEAR = '\x1b[2H\x1b[J\x1b[H\x1b[2K';

interface Covered {
  wasAlternate: boolean;
  backlog: string[];
  bytes: number;
  /** What is left of the output that the backlog had no room for. */
  structural: string[];
  /** The backlog alone would not give the right screen. */
  needsRepaint: boolean;
}

/** Its text is Latin-1, a character for each byte. */
export class AgentScreen {
  readonly #joiner = new SequenceJoiner(OUTPUT_SEQUENCE);
  readonly #modes = new Modes();
  #covered?: Covered;
  /** Cooper's title shows, so the command's must wait. */
  #hasNotice = false;

  constructor(private readonly output: (text: string) => void) {}

  write(bytes: string): void {
    const text = this.#joiner.push(bytes);
    if (!text) return;
    if (this.#covered) this.#keep(this.#covered, text);
    else this.#show(text);
  }

  /** Writes sequences that draw nothing, such as the bell, between those of the command. */
  signal(sequences: string): void {
    this.output(sequences);
  }

  /** With undefined, the command's own comes back. */
  setTitle(title: string | undefined): void {
    const hadNotice = this.#hasNotice;
    this.#hasNotice = title !== undefined;
    if (title !== undefined) this.output(`${hadNotice ? '' : PUSH_TITLE}\x1b]2;${title}\x07`);
    // An empty one first, for terminals with no stack of titles.
    else if (hadNotice) this.output(`\x1b]2;\x07${POP_TITLE}${this.#modes.title}`);
  }

  onResize(): void {
    this.#modes.onResize();
    if (this.#covered?.bytes) this.#covered.needsRepaint = true;
  }

  /** Leaves the terminal on an empty alternate screen, in plain modes. Nothing of the command's reaches it from now on. */
  cover(): void {
    const wasAlternate = this.#modes.isAlternate;
    this.#covered = { wasAlternate, backlog: [], bytes: 0, structural: [], needsRepaint: wasAlternate };
    const enter = wasAlternate ? '' : '\x1b[?1049h';
    this.output(CANCEL + enter + PLAIN_MODES + this.#modes.plainColours + PUSH_PLAIN_KEYS + CLEAR);
  }

  /** `visible` draws the command's screen as it is now. It is used only where the terminal cannot have kept that. */
  uncover(visible?: string): void {
    const { wasAlternate, backlog, structural, needsRepaint } = this.#covered!;
    const modes = this.#modes;
    this.#covered = undefined;
    // Leaving the alternate screen puts the cursor and its colours back, so what moves it comes first.
    const leave = wasAlternate ? '' : '\x1b[?1049l';
    this.output(POP_KEYS + PLAIN_MODES + CLEAR + modes.layout + leave + structural.join('') + modes.others);
    this.#show(backlog.join(''));
    // A command that has left the alternate screen meanwhile is back on one that Monitor never touched.
    if (!needsRepaint || visible === undefined || (wasAlternate && !modes.isAlternate)) return;
    const layout = modes.layout && `\x1b7${modes.layout}\x1b8`;
    this.output(PLAIN_DRAWING + CLEAR + visible + layout + modes.others);
  }

  close(): void {
    this.setTitle(undefined);
    this.output(this.#joiner.flush());
  }

  #show(text: string): void {
    this.#modes.follow(text);
    this.output(this.#hasNotice ? text.replace(OUTPUT_SEQUENCE, (one) => (isTitle(one) ? '' : one)) : text);
  }

  /** The helper's terminal replies to queries meanwhile, so the user's must not reply to them again. */
  #keep(covered: Covered, text: string): void {
    const kept = text.replace(OUTPUT_SEQUENCE, (sequence) => {
      // The command now takes the cursor to be where the helper has it.
      if (sequence === '\x1b[6n') covered.needsRepaint = true;
      return isQuery(sequence) ? '' : sequence;
    });
    if (kept) covered.backlog.push(kept);
    covered.bytes += kept.length;
    const limit = (): number => MAX_BACKLOG_BYTES[this.#modes.isAlternate ? 'alternate' : 'main'];
    while (covered.bytes > limit()) {
      const oldest = covered.backlog.shift()!;
      covered.bytes -= oldest.length;
      covered.needsRepaint = true;
      this.#modes.follow(oldest);
      const found = oldest.match(OUTPUT_SEQUENCE)?.filter(isStructural) ?? [];
      if (found.length > 0) covered.structural = [...covered.structural, ...found].slice(-MAX_STRUCTURAL);
    }
  }
}
