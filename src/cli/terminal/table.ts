import { printable } from '../../text/printable.ts';

export function printTable(rows: string[][]): void {
  const cells = rows.map((row) => row.map(printable));
  const widths = cells[0]?.map((_cell, column) => Math.max(...cells.map((row) => row[column]!.length))) ?? [];
  for (const row of cells)
    console.log(
      row
        .map((cell, column) => (column < row.length - 1 ? cell.padEnd(widths[column]!) : cell))
        .join('  ')
        .trimEnd(),
    );
}
