// Stands in for an agent on the alternate screen. It records its input, and draws only what a test asks for.
import { appendFileSync, existsSync, rmSync } from 'node:fs';

const write = (text) => process.stdout.write(text);
const isAsked = (name) => existsSync(name) && (rmSync(name), true);

process.stdin.setRawMode(true).on('data', (bytes) => appendFileSync('input', bytes));
write('\x1b[?1049h\x1b[?1002h\x1b[?2004h\x1b[?1h\x1b[?25l\x1b[H\x1b[32mdrawn once\x1b[0m');
process.stdout.on('resize', () => write(`\x1b[5H\x1b[K${process.stdout.columns} columns`));

setInterval(() => {
  if (isAsked('draw')) write('\x1b[3Hdrawn meanwhile\x1b[?1004h');
  // Their replies end in c, n and R, and one holds the title. In Monitor, a allows and c reads the clipboard.
  if (existsSync('ask')) write('\x1b]2;aAa\x07\x1b[21t\x1b[c\x1b[>c\x1b[5n\x1b[6n\x1b[>q'.repeat(20));
  if (isAsked('end')) {
    write('\x1b[?1049l\x1b[?1002l\x1b[?1004llast words\r\n');
    process.exit(5);
  }
}, 20);
