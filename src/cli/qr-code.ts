import { create } from 'qrcode';

/** Half of what the standard asks for. Cameras manage, and the code then fits a terminal of 24 rows. */
const MARGIN = 2;
const BLOCKS = [' ', '▄', '▀', '█'];
/** From the 256-colour cube, which a theme does not change. */
const WHITE_ON_BLACK = '\x1b[38;5;231;48;5;16m';

/** Two rows of modules to a line. The blocks are the light ones, so that with no colour it suits a dark terminal. */
export function drawQrCode(text: string, inColour: boolean): string {
  const { modules } = create(text, { errorCorrectionLevel: 'L' });
  const isInside = (at: number): boolean => at >= 0 && at < modules.size;
  const light = (row: number, column: number): number =>
    isInside(row) && isInside(column) && modules.get(row, column) ? 0 : 1;
  const lines: string[] = [];
  for (let row = -MARGIN; row < modules.size + MARGIN; row += 2) {
    let line = '';
    for (let column = -MARGIN; column < modules.size + MARGIN; column++)
      line += BLOCKS[light(row, column) * 2 + light(row + 1, column)];
    lines.push(inColour ? `${WHITE_ON_BLACK}${line}\x1b[0m` : line);
  }
  return lines.join('\n');
}
