/** Measures, cuts and wraps lines by terminal columns. */
import stringWidth from 'string-width';
import { dim, line, Span, textOf, type Line, type Text } from './line.ts';

const ASCII = /^[ -~]*$/;
const widths = new Map<string, number>();

/** By code point, which can only overstate a grapheme's width, and is many times quicker than segmenting. */
function columnsOf(character: string): number {
  if (character <= '~') return 1;
  if (!widths.has(character)) widths.set(character, stringWidth(character));
  return widths.get(character)!;
}

export function widthOf(text: Text): number {
  const plain = textOf(line(text));
  return ASCII.test(plain) ? plain.length : [...plain].reduce((sum, character) => sum + columnsOf(character), 0);
}

/** The offset at which `width` columns, counted from `start`, are used up. */
function reach(plain: string, start: number, width: number): number {
  let at = start;
  for (let used = 0; at < plain.length;) {
    const character = String.fromCodePoint(plain.codePointAt(at)!);
    used += columnsOf(character);
    if (used > width) break;
    at += character.length;
  }
  return at;
}

function slice(spans: Line, start: number, end: number): Line {
  let offset = 0;
  return spans.flatMap(({ text, tone }) => {
    const part = text.slice(Math.max(0, start - offset), Math.max(0, end - offset));
    offset += text.length;
    return part ? new Span(part, tone) : [];
  });
}

export function clip(text: Text, width: number): Line {
  const spans = line(text);
  const plain = textOf(spans);
  if (reach(plain, 0, width) === plain.length) return spans;
  return width < 1 ? [] : line(slice(spans, 0, reach(plain, 0, width - 1)), dim('…'));
}

/** Keeps the end, which is what tells one host or path from another. */
export function clipStart(text: Text, width: number): Line {
  const spans = line(text);
  if (widthOf(spans) <= width) return spans;
  const plain = textOf(spans);
  const kept = reach([...plain].reverse().join(''), 0, width - 1);
  return width < 1 ? [] : line(dim('…'), slice(spans, plain.length - kept, plain.length));
}

const spaces = (count: number): string => ' '.repeat(Math.max(0, count));

/** Exactly `width` columns. */
export function pad(text: Text, width: number, align: 'left' | 'right' = 'left'): Line {
  const clipped = clip(text, width);
  const fill = spaces(width - widthOf(clipped));
  return align === 'left' ? line(clipped, fill) : line(fill, clipped);
}

/** One text at each edge. The left one wins when they do not both fit. */
export function spread(left: Text, right: Text, width: number): Line {
  return line(left, pad(right, width - widthOf(left), 'right'));
}

/** A horizontal rule, with a label near either end. */
export function rule(width: number, left?: Text, right?: Text): Line {
  const end = right ? line(' ', right, dim(' ─')) : [];
  const start = left ? line(dim('─ '), clip(left, width - widthOf(end) - 3), ' ') : [];
  return line(start, dim('─'.repeat(Math.max(0, width - widthOf(start) - widthOf(end)))), end);
}

/** Breaks at spaces where it can. With `exact` it breaks anywhere and drops nothing. */
export function wrap(text: Text, width: number, { exact = false, most = Infinity } = {}): Line[] {
  const spans = line(text);
  const plain = textOf(spans);
  const lines: Line[] = [];
  let start = 0;
  do {
    const end = reach(plain, start, Math.max(2, width));
    const space = exact || end === plain.length ? 0 : plain.slice(start, end + 1).lastIndexOf(' ');
    lines.push(slice(spans, start, space > 0 ? start + space : end));
    start = space > 0 ? start + space + 1 : end;
  } while (start < plain.length && lines.length < most);
  return lines;
}
