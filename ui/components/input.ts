/** One line of text being typed. */
import { clip, clipStart, widthOf } from '../text/fit.ts';
import { line, toned, type Line } from '../text/line.ts';

export interface Input {
  before: string;
  after: string;
}

const first = (text: string): string => [...text.slice(0, 2)][0] ?? '';
const last = (text: string): string => [...text.slice(-2)].at(-1) ?? '';
const withoutLast = (text: string): string => text.slice(0, text.length - last(text).length);

export const valueOf = ({ before, after }: Input): string => before + after;

export const EDITS: Record<string, (input: Input) => Input> = {
  left: ({ before, after }) => ({ before: withoutLast(before), after: last(before) + after }),
  right: ({ before, after }) => ({ before: before + first(after), after: after.slice(first(after).length) }),
  home: (input) => ({ before: '', after: valueOf(input) }),
  end: (input) => ({ before: valueOf(input), after: '' }),
  backspace: ({ before, after }) => ({ before: withoutLast(before), after }),
  delete: ({ before, after }) => ({ before, after: after.slice(first(after).length) }),
  'ctrl+u': ({ after }) => ({ before: '', after }),
};

/** Keeps the cursor in view. */
export function inputLine({ before, after }: Input, width: number): Line {
  const cursor = toned('current', first(after) || ' ');
  const rest = after.slice(first(after).length);
  const start = clipStart(before.slice(-width * 2), width - widthOf(cursor) - Math.min(8, widthOf(rest)));
  return clip(line(start, cursor, rest), width);
}
