import type { Installation } from '../config/installation.ts';
import { UsageError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { quote } from '../text/quote.ts';
import { checkpointClient, placeHere } from './checkpoint-client.ts';

export async function run(installation: Installation, { task }: { task?: string }, name?: string): Promise<void> {
  if (name !== undefined && (!/^[^\s-].{0,59}$/u.test(name) || /^\d+$/.test(name) || printable(name) !== name))
    throw new UsageError("A checkpoint's name is up to 60 characters, and not a number, as in before-upgrade.");
  const place = await placeHere(installation, task);
  const { number, files, leftOut } = await checkpointClient(installation)({ type: 'checkpoint', place, name });
  const operand = name === undefined ? number : /^[\w.-]+$/.test(name) ? name : quote(name);
  const lines = [
    `Checkpoint ${number} has ${files.toLocaleString('en')} file${files === 1 ? '' : 's'} of ${task ? `the task ${task}` : place.workspace}.`,
    ...leftOut.map((phrase) => `It leaves out ${phrase}.`),
    `\`cooper undo ${operand}${task ? ` --task ${task}` : ''}\` goes back to it.`,
  ];
  console.log(lines.map(printable).join('\n'));
}
