import { widthOf } from '../text/fit.ts';
import { dim, line, toned, type Line } from '../text/line.ts';

/** The keys of the first ten tabs. */
export const DIGITS = [...'1234567890'];

export interface Label {
  title: string;
  /** The tab has something that waits for the user. */
  calling?: boolean;
}

/** Every tab's name, on as few lines as hold them, evenly filled. */
export function stripLines(labels: Label[], current: number, width: number): Line[] {
  const cells = labels.map(({ title, calling }, index) => {
    const number = index < DIGITS.length ? `${DIGITS[index]} ` : '';
    if (index === current) return toned('current', ` ${number}${title} `);
    return line(' ', dim(number), toned(calling ? 'warn' : 'normal', title), ' ');
  });
  for (let perLine = cells.length, rows = 1; ; perLine = Math.ceil(cells.length / ++rows)) {
    const lines = Array.from({ length: Math.ceil(cells.length / perLine) }, (_, row) =>
      line(...cells.slice(row * perLine, (row + 1) * perLine)),
    );
    if (perLine === 1 || lines.every((one) => widthOf(one) <= width)) return lines;
  }
}
