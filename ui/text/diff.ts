import type { Tone } from '../theme.ts';
import { wrap } from './fit.ts';
import { dim, line, toned, warn, type Line } from './line.ts';

const MOST_LINES = 50_000;

function toneOf(text: string): Tone {
  if (text.startsWith('diff ')) return 'strong';
  if (text.startsWith('@@')) return 'accent';
  return text.startsWith('+') ? 'good' : text.startsWith('-') ? 'bad' : 'normal';
}

/** Long lines wrap, with a marker, so that nothing can be hidden past the screen's edge. */
export function diffLines(diff: string, width: number): Line[] {
  if (diff === '') return [dim('No changes.')];
  const lines: Line[] = [];
  for (const text of diff.replace(/\n$/, '').split('\n')) {
    const parts = wrap(toned(toneOf(text), text.replaceAll('\t', '    ')), width - 2, {
      exact: true,
      most: MOST_LINES,
    });
    parts.forEach((part, index) => lines.push(line(index > 0 && dim('↪ '), part)));
    if (lines.length >= MOST_LINES) return [...lines, warn('The rest is too long to show here. Run cooper diff.')];
  }
  return lines;
}
