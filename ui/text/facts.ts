/** The detail of a row: labelled facts. Only a label starts at the margin, so no value can pose as one. */
import { pad, widthOf, wrap } from './fit.ts';
import { dim, line, type Line, type Text } from './line.ts';

export interface Fact {
  label: string;
  /** Each starts a new line. */
  values: Text[];
  /** Written by a barrel or a script: it is drawn as a block quote, with every space kept. */
  quoted?: boolean;
}

export type Facts = (Fact | false | undefined)[];

export function fact(label: string, ...values: (Text | false | undefined)[]): Fact {
  return { label, values: values.filter((value): value is Text => Boolean(value)) };
}

export function quoted(label: string, values: Text[] | string): Fact {
  if (typeof values !== 'string') return { label, values, quoted: true };
  return quoted(label, values ? values.replace(/\n$/, '').split('\n') : []);
}

export const headerLines = (headers: [string, string][] = []): Line[] =>
  headers.map(([name, value]) => line(dim(`${name}: `), value));

/** Shares `room` out evenly, so that one long fact cannot push the others out of view. */
function share(wanted: number[], room: number): number[] {
  if (wanted.reduce((sum, lines) => sum + lines, 0) <= room) return wanted;
  const given = wanted.map(() => 0);
  for (let left = room; left > 0;) {
    for (const [index, lines] of wanted.entries()) {
      if (left === 0 || given[index] === lines) continue;
      given[index]!++;
      left--;
    }
  }
  return given;
}

export interface LaidOut {
  lines: Line[];
  /** Whether `room` was too little for all of it. */
  cut: boolean;
}

export function layOutFacts(facts: Facts, width: number, room = Infinity): LaidOut {
  const present = facts.filter((one): one is Fact => Boolean(one && one.values.length > 0));
  const margin = Math.max(7, ...present.map(({ label }) => widthOf(label))) + 2;
  const wrapped = present.map(({ values, quoted: exact }) =>
    values
      .slice(0, room + 1)
      .flatMap((value) => wrap(value, width - margin - (exact ? 4 : 2), { exact, most: room + 1 })),
  );
  const given = share(
    wrapped.map(({ length }) => length),
    room,
  );
  const lines = present.flatMap(({ label, quoted: barred }, index) => {
    const all = wrapped[index]!;
    return all.slice(0, given[index]).map((value, row, shown) => {
      const isCut = row === shown.length - 1 && shown.length < all.length;
      return line(pad(dim(row === 0 ? label : ''), margin), barred && dim('│ '), value, isCut && dim(' …'));
    });
  });
  return { lines, cut: wrapped.some(({ length }, index) => length > given[index]!) };
}
