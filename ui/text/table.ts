import { pad } from './fit.ts';
import { accent, dim, joined, line, type Line, type Text } from './line.ts';

export interface Column<T> {
  title: string;
  /** Its least width. */
  width: number;
  /** Its share of the columns that are left over. */
  grow?: number;
  align?: 'right';
  /** It is left out of a table that is narrower than this. */
  needs?: number;
  cell(item: T, width: number): Text;
}

const GAP = '  ';
const MARGIN = '  ';

/** A heading, then a line an item. */
export function layOutTable<T>(columns: Column<T>[], items: T[], width: number, selected?: T): Line[] {
  const shown = columns.filter(({ needs = 0 }) => needs <= width);
  const sum = (of: (column: Column<T>) => number): number => shown.reduce((total, column) => total + of(column), 0);
  const spare = width - sum((column) => column.width + GAP.length);
  const shares = sum(({ grow = 0 }) => grow) || 1;
  const widths = shown.map(({ width: least, grow = 0 }) => Math.max(1, least + Math.floor((spare * grow) / shares)));
  const row = (cell: (column: Column<T>, width: number) => Text): Line =>
    joined(
      shown.map((column, index) => pad(cell(column, widths[index]!), widths[index]!, column.align)),
      GAP,
    );
  return [
    line(
      MARGIN,
      row(({ title }) => dim(title)),
    ),
    ...items.map((item) =>
      line(
        item === selected ? accent('▶ ') : MARGIN,
        row((column, cellWidth) => column.cell(item, cellWidth)),
      ),
    ),
  ];
}
