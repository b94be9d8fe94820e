import { widthOf } from '../text/fit.ts';
import { dim, line, toned, type Line } from '../text/line.ts';

export interface Label {
  title: string;
  key?: string;
  /** Something there waits for the user. */
  calling?: boolean;
}

/** Every tab's name, on as few lines as hold them, evenly filled. */
export function stripLines(labels: Label[], current: number, width: number): Line[] {
  const cells = labels.map(({ title, key, calling }, index) => {
    const number = key ? `${key} ` : '';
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
