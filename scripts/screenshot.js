// Makes docs/panel.svg from the real panel, in tmux, with real requests held. Nothing is approved, so none is sent.
// After a build, with a display so that the clipboard raises no warning:
// test/lab/engine run xvfb-run -a node scripts/screenshot.js
import xterm from '@xterm/headless';
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const [COLUMNS, ROWS] = [122, 33];
const CELL = { width: 8.4, height: 19 };
const MARGIN = 14;
const [BACKGROUND, FOREGROUND] = ['#14171c', '#d5dae1'];
const PALETTE = { 1: '#f07178', 2: '#98c379', 3: '#e5c07b', 6: '#56c2d6' };

const ISSUE = JSON.stringify({ title: 'Checkout fails on an empty cart' }, null, 2);
const REQUESTS = [
  [
    'shop',
    `curl https://api.github.com/repos/example/shop/issues -H 'Authorization: Bearer made-up' --json '${ISSUE}'`,
  ],
  ['shop', 'for name in express react zod vite vitest; do curl https://packages.example.com/$name & done; wait'],
  ['blog', 'curl https://githuh.com/example/theme/raw/main/install.sh'],
  ['blog', 'curl https://developer.mozilla.org/en-US/docs/Web/CSS/grid'],
];

const escape = (text) => text.replace(/[<>&]/g, (character) => `&#${character.charCodeAt(0)};`);

/** Each row as runs of cells that look alike. */
async function runsOf(capture) {
  const terminal = new xterm.Terminal({ cols: COLUMNS, rows: ROWS, allowProposedApi: true, convertEol: true });
  await new Promise((resolve) => terminal.write(capture.replace(/\n$/, ''), resolve));
  const runs = [];
  for (let row = 0; row < ROWS; row++) {
    for (let column = 0; column < COLUMNS; column++) {
      const cell = terminal.buffer.active.getLine(row).getCell(column);
      const colour = PALETTE[cell.getFgColor()] ?? FOREGROUND;
      const style = { colour, bold: cell.isBold(), dim: cell.isDim(), inverse: cell.isInverse() };
      const key = JSON.stringify([row, style]);
      if (runs.at(-1)?.key !== key) runs.push({ key, row, column, text: '', ...style });
      runs.at(-1).text += cell.getChars() || ' ';
    }
  }
  return runs;
}

/** Words are placed one by one, and lines are drawn, so that the picture holds with any monospaced font. */
function shapesOf({ row, column, text, colour, bold, dim, inverse }) {
  const [x, y] = [(at) => MARGIN + (column + at) * CELL.width, MARGIN + row * CELL.height];
  const ink = `fill="${inverse ? BACKGROUND : colour}"${dim ? ' opacity=".55"' : ''}`;
  const box = (left, top, width, height, paint) =>
    `<rect x="${left.toFixed(1)}" y="${top}" width="${width.toFixed(1)}" height="${height}" ${paint}/>`;
  const words = [...text.matchAll(/─+|━+|│|[^ ─━│]+/g)].map(({ 0: word, index }) => {
    const width = word.length * CELL.width;
    if (word[0] === '─') return box(x(index), y + 9, width, 1, ink);
    if (word[0] === '━') return box(x(index), y + 8, width, 3, ink);
    if (word === '│') return box(x(index) + 4, y, 1, CELL.height, ink);
    const place = `x="${x(index).toFixed(1)}" y="${y + 14}" textLength="${width.toFixed(1)}"`;
    return `<text ${place} ${ink}${bold ? ' font-weight="bold"' : ''}>${escape(word)}</text>`;
  });
  return [...(inverse ? [box(x(0), y, text.length * CELL.width, CELL.height, `fill="${colour}"`)] : []), ...words];
}

function picture(runs) {
  const [width, height] = [Math.round(COLUMNS * CELL.width + 2 * MARGIN), ROWS * CELL.height + 2 * MARGIN];
  const font = `font-family="Menlo, 'DejaVu Sans Mono', Consolas, monospace" font-size="14"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" ${font}>`,
    `<rect width="${width}" height="${height}" rx="8" fill="${BACKGROUND}"/>`,
    ...runs.flatMap(shapesOf),
    '</svg>\n',
  ].join('\n');
}

if (!process.env.LAB_DIR) {
  console.error('Run this in the lab: test/lab/engine run xvfb-run -a node scripts/screenshot.js');
  process.exit(2);
}
const repository = fileURLToPath(new URL('..', import.meta.url));
const program = join(process.env.COOPER_DIST ?? join(repository, 'dist'), 'cooper.js');
const root = mkdtempSync(join(tmpdir(), 'cooper-picture-'));
const home = join(root, 'home');
const env = { ...process.env, HOME: home, COOPER_HOME: join(home, 'cooper'), LANG: 'C.UTF-8' };
const tmux = (...args) =>
  execFileSync('tmux', ['-u', '-S', join(root, 'tmux'), '-f', '/dev/null', ...args], { env, encoding: 'utf8' });

async function shows(text) {
  for (const deadline = Date.now() + 600_000; !tmux('capture-pane', '-p').includes(text); await sleep(250)) {
    if (Date.now() > deadline) throw new Error(`The panel never showed "${text}":\n${tmux('capture-pane', '-p')}`);
  }
}

for (const folder of [env.COOPER_HOME, join(root, 'shop'), join(root, 'blog')]) mkdirSync(folder, { recursive: true });
copyFileSync(join(process.env.HOME, '.npmrc'), join(home, '.npmrc'));
const cli = (folder, script) => [
  process.execPath,
  [program, 'cli', 'claude', '-c', script],
  { cwd: join(root, folder), env },
];

try {
  tmux('new-session', '-d', '-x', `${COLUMNS}`, '-y', `${ROWS}`, process.execPath, program, 'up');
  await shows('No request is waiting.');
  for (const folder of ['shop', 'blog']) execFileSync(...cli(folder, 'true'));
  for (const [folder, script] of REQUESTS) {
    spawn(...cli(folder, script));
    // So that the countdowns differ.
    await sleep(3000);
  }
  await shows('8 waiting');
  writeFileSync(join(repository, 'docs/panel.svg'), picture(await runsOf(tmux('capture-pane', '-p', '-e', '-N'))));
} finally {
  spawnSync(process.execPath, [program, 'down'], { env });
  spawnSync('tmux', ['-S', join(root, 'tmux'), 'kill-server']);
  rmSync(root, { recursive: true, force: true });
}
