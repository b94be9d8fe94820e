import { createStore } from 'zustand/vanilla';
import { messageOf } from '../../src/errors.ts';
import type { Tone } from '../theme.ts';

export interface Notice {
  text: string;
  tone: Tone;
}

export interface Confirmation {
  text: string;
  /** What `y` does, as a hint. */
  verb: string;
  yes(): unknown;
  /** A further key that means yes. */
  also?: string;
}

const NOTICE_MS = 6000;

/** What the foot of the screen says or asks. */
export class Messages {
  readonly store = createStore<{ notice?: Notice; question?: Confirmation }>()(() => ({}));
  #timer?: NodeJS.Timeout;

  /** The next key clears it. A success message also times out. */
  say(text: string, tone: Tone = 'good'): void {
    this.clear();
    this.store.setState({ notice: { text, tone } });
    if (tone === 'good') this.#timer = setTimeout(() => this.clear(), NOTICE_MS).unref();
  }

  /** For a success that arrives late: it does not replace the message of a later key. */
  confirm(text: string): void {
    if (!this.store.getState().notice) this.say(text);
  }

  clear(): void {
    clearTimeout(this.#timer);
    if (this.store.getState().notice) this.store.setState({ notice: undefined });
  }

  ask(question: Confirmation | undefined): void {
    this.store.setState({ question });
  }

  /** Runs a command, and shows its failure in place of crashing. */
  async attempt(command: () => unknown): Promise<void> {
    try {
      await command();
    } catch (error) {
      this.say(messageOf(error), 'bad');
    }
  }

  /** Says `doing` while a slow command runs, then what it resolves with. */
  async during(doing: string, command: () => Promise<string>): Promise<void> {
    this.say(`${doing}…`, 'normal');
    this.say(await command());
  }
}
