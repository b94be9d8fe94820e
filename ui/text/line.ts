/** All that reaches the screen is a Line, and a Line can hold only text that was escaped here. */
import { printable } from '../../src/text/printable.ts';
import type { Tone } from '../theme.ts';

export class Span {
  readonly #text: string;
  readonly tone: Tone;

  constructor(text: string, tone: Tone) {
    this.#text = printable(text);
    this.tone = tone;
  }

  get text(): string {
    return this.#text;
  }
}

export type Line = Span[];
export type Text = Line | string;

export function line(...parts: (Text | false | undefined)[]): Line {
  return parts.flatMap((part) => (!part ? [] : typeof part === 'string' ? new Span(part, 'normal') : part));
}

export const toned = (tone: Tone, text: string): Line => [new Span(text, tone)];
export const dim = (text: string): Line => toned('dim', text);
export const strong = (text: string): Line => toned('strong', text);
export const accent = (text: string): Line => toned('accent', text);
export const good = (text: string): Line => toned('good', text);
export const warn = (text: string): Line => toned('warn', text);
export const bad = (text: string): Line => toned('bad', text);

export function joined(parts: (Text | false | undefined)[], separator: Text): Line {
  return parts.filter(Boolean).flatMap((part, index) => line(index > 0 && separator, part));
}

export const textOf = (spans: Line): string => spans.map(({ text }) => text).join('');

/** Merges adjacent spans that have the same tone. */
export function merged(spans: Line): Line {
  const runs: Line = [];
  for (const span of spans.filter(({ text }) => text !== '')) {
    runs.push(runs.at(-1)?.tone === span.tone ? new Span(runs.pop()!.text + span.text, span.tone) : span);
  }
  return runs;
}
