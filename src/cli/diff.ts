import { styleText } from 'node:util';
import type { Installation } from '../config/installation.ts';
import { printable } from '../text/printable.ts';
import { ask } from '../control/client.ts';
import { findTask } from '../workspace/task/record.ts';

export async function run(installation: Installation, { only }: { only?: string }, name: string): Promise<void> {
  const task = findTask(installation, process.cwd(), name);
  const { patch, notes } = await ask(installation, { type: 'task-diff', task, only });
  const diff = Buffer.from(patch, 'base64');
  if (diff.length + notes.length === 0) return console.error(`The task ${name} has changed nothing yet.`);
  const output = process.stdout.isTTY ? forTerminal(diff.toString(), process.stdout.hasColors()) : diff;
  // A reader such as `head` may leave early.
  await new Promise((resolve) => process.stdout.on('error', resolve).write(output, resolve));
  for (const note of notes) console.error(note);
}

const STYLES = [
  [/^diff /, 'bold'],
  [/^@@/, 'cyan'],
  [/^\+/, 'green'],
  [/^-/, 'red'],
] as const;

/** A tab is harmless and keeps code aligned. A carriage return could hide a line, so it is escaped like any control character. */
function forTerminal(diff: string, colours: boolean): string {
  const show = (line: string): string => {
    const text = line.split('\t').map(printable).join('\t');
    const style = colours && STYLES.find(([pattern]) => pattern.test(line))?.[1];
    return style ? styleText(style, text) : text;
  };
  return diff.split('\n').map(show).join('\n');
}
