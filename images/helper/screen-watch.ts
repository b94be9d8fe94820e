import type { ScreenState } from '../../src/protocol/helper.ts';
import type { Screen } from './screen.ts';

const SAMPLE_MS = 250;
/** An agent at work shows a timer, which changes once a second. */
const STILL_SAMPLES = 8;
/** Fewer changes than this are a notice or a redraw. */
const BUSY_CHANGES = 3;
/** A change this soon after a key is its echo. */
const ECHO_SAMPLES = 2;

/** Enter, as a plain terminal and kitty's protocol send it. */
const ENTER_KEYS = ['\r', '\x1b[13u', '\x1b[13;1u'];

/**
 * Notes whether a screen's text keeps changing. Output alone says nothing, since agents redraw a screen that is the
 * same. Time is counted in samples, so that a machine that stalls or sleeps does not look like a still screen.
 */
export class ScreenWatch {
  state: ScreenState;
  #timer?: NodeJS.Timeout;
  #closed = false;
  #text = '';
  #changes = 0;
  #stillSamples = 0;
  #echoSamples = 0;

  constructor(
    private readonly screen: Pick<Screen, 'lines' | 'takesPaste'>,
    private readonly onChange: () => void,
    hasPrompt = false,
  ) {
    this.state = { interactive: false, busy: false, submits: Number(hasPrompt) };
  }

  onOutput(): void {
    if (!this.#closed) this.#timer ??= setTimeout(() => this.#sample(), SAMPLE_MS);
  }

  onInput(keys: Buffer): void {
    if (this.#closed) return;
    this.#echoSamples = ECHO_SAMPLES;
    if (ENTER_KEYS.some((key) => keys.includes(key))) this.#update({ submits: this.state.submits + 1 });
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
    this.state = { ...this.state, busy: false };
  }

  #sample(): void {
    this.#timer = undefined;
    const text = this.screen.lines().join('\n');
    const changed = text !== this.#text;
    this.#text = text;
    this.#stillSamples = changed ? 0 : this.#stillSamples + 1;
    if (this.#echoSamples > 0) this.#echoSamples--;
    else if (changed) this.#changes++;
    if (this.#stillSamples >= STILL_SAMPLES) this.#changes = 0;
    else this.onOutput();
    // It stays interactive while it has lent its terminal to an editor.
    const interactive = this.state.interactive || this.screen.takesPaste;
    const busy = this.#changes >= BUSY_CHANGES;
    if (interactive !== this.state.interactive || busy !== this.state.busy) this.#update({ interactive, busy });
  }

  #update(change: Partial<ScreenState>): void {
    this.state = { ...this.state, ...change };
    this.onChange();
  }
}
