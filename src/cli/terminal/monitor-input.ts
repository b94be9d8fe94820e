/**
 * Keeps a command from pressing keys in Monitor. A terminal's replies to its queries arrive as input, and may still be
 * on their way when Monitor opens. Text is Latin-1.
 */
/* eslint-disable no-control-regex */
import { randomInt } from 'node:crypto';
import type { TerminalSize } from '../../protocol/session.ts';
import { INPUT_SEQUENCE, SequenceJoiner } from './sequences.ts';

const PROBES = 6;
/** A terminal that has sent nothing for this long is taken to reply to no query at all. */
const SILENCE_MS = 1500;
const WAIT_MS = { sequence: 50, string: 2000 };

/** Escape, arrows, Home, End, Shift-Tab, Insert, Delete, the page keys, and the ends of a paste. */
const KEY = /^\x1b(?:|[[O][A-DFH]|\[Z|\[1;\d[A-DFH]|\[(?:[1-8]|20[01])(?:;\d)?~)$/;
const REPLY = /^\x1b(?:\[[^M]*[cnRty]|\[\?\d*u|[\]P_].*)$/s;

interface Receivers {
  /** The user's keys. */
  key(text: string): void;
  /** A reply that the command is waiting for. */
  reply(text: string): void;
}

/**
 * A terminal replies in order. So no key counts until it has replied to `probe`, whose replies the command cannot
 * foresee, and from then on only sequences that are keys do.
 */
export class MonitorInput {
  /** Asks for the cursor's position at several random places. */
  readonly probe: string;
  /** Resolves once keys count. */
  readonly ready: Promise<void>;
  readonly #joiner = new SequenceJoiner(INPUT_SEQUENCE);
  #expected: string[];
  #setReady!: () => void;
  #silence?: NodeJS.Timeout;
  #flush?: NodeJS.Timeout;

  constructor(
    { rows, columns }: TerminalSize,
    private readonly receivers: Receivers,
  ) {
    const within = (size: number): number => 1 + randomInt(Math.max(1, size - 1));
    const places = Array.from({ length: PROBES }, () => `${within(rows)};${within(columns)}`);
    this.probe = `${places.map((place) => `\x1b[${place}H\x1b[6n`).join('')}\x1b[H`;
    this.#expected = places.map((place) => `\x1b[${place}R`);
    this.ready = new Promise((resolve) => (this.#setReady = resolve));
    this.#silence = setTimeout(() => this.#open(), SILENCE_MS);
  }

  push(bytes: string): void {
    clearTimeout(this.#flush);
    this.#silence?.refresh();
    this.#sort(this.#joiner.push(bytes));
    // Before the probe's replies, the rest of a sequence is sure to come.
    if (this.#expected.length > 0) return;
    const wait = this.#joiner.isInString ? WAIT_MS.string : WAIT_MS.sequence;
    this.#flush = setTimeout(() => this.#sort(this.#joiner.flush()), wait).unref();
  }

  #sort(text: string): void {
    let from = 0;
    const takeText = (to: number): void => {
      if (to > from && this.#expected.length === 0) this.receivers.key(text.slice(from, to));
    };
    for (const { 0: sequence, index } of text.matchAll(INPUT_SEQUENCE)) {
      takeText(index);
      from = index + sequence.length;
      if (sequence === this.#expected[0]) this.#onProbeReply();
      else if (REPLY.test(sequence)) this.receivers.reply(sequence);
      else if (KEY.test(sequence) && this.#expected.length === 0) this.receivers.key(sequence);
    }
    takeText(text.length);
  }

  #onProbeReply(): void {
    this.#expected.shift();
    if (this.#expected.length === 0) this.#open();
  }

  #open(): void {
    clearTimeout(this.#silence);
    [this.#expected, this.#silence] = [[], undefined];
    this.#setReady();
  }
}
