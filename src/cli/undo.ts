import { localTime } from '../audit/format.ts';
import type { Installation } from '../config/installation.ts';
import type { CheckpointView } from '../control/requests/checkpoints.ts';
import { UsageError, UserError } from '../errors.ts';
import { printable, printableJson } from '../text/printable.ts';
import { checkpointClient, placeHere } from './checkpoint-client.ts';
import { canAsk, confirm } from './terminal/prompt.ts';
import { printTable } from './terminal/table.ts';

interface Options {
  task?: string;
  list?: boolean;
  json?: boolean;
  diff?: boolean;
  yes?: boolean;
  guarded?: boolean;
}

const MAX_ROWS = 30;

const say = (text: string): void => console.log(printable(text));

export async function run(installation: Installation, options: Options, checkpoint?: string): Promise<number | void> {
  const { task, guarded = false, diff = false } = options;
  if (options.list && checkpoint !== undefined) throw new UsageError('--list takes no checkpoint.');
  const place = await placeHere(installation, task);
  const ask = checkpointClient(installation);
  const command = (operand: string | number): string => `\`cooper undo ${operand}${task ? ` --task ${task}` : ''}\``;
  const where = task ? `the task ${task}` : place.workspace;
  if (options.list) return printList(await ask({ type: 'checkpoints', place }), where, options);

  const preview = await ask({ type: 'undo-preview', place, checkpoint, guarded, patch: diff });
  if (!preview) return say(`There is nothing to undo: no checkpoint differs from ${where} as it is.`);
  const { rows, notes, patch } = preview;
  const { number, time, occasion } = preview.checkpoint;
  if (patch !== undefined) {
    const escaped = (): string => patch.replace(/[^\t\n]+/g, printable);
    return void process.stdout.write(process.stdout.isTTY ? escaped() : patch);
  }
  say(`Checkpoint ${number} was taken ${localTime(time)}, ${occasion}.`);
  if (rows.length > 0) say(`To go back to it in ${where}:`);
  // What happens to branches is never cut.
  const [files, gits] = [rows.filter(([action]) => action !== 'git'), rows.filter(([action]) => action === 'git')];
  const more =
    files.length > MAX_ROWS ? [['', `and ${files.length - MAX_ROWS} more: ${command(`${number} --diff`)}`]] : [];
  for (const [action, what] of [...files.slice(0, MAX_ROWS), ...more, ...gits]) say(`  ${action!.padEnd(8)} ${what}`);
  notes.forEach(say);
  if (rows.length === 0) return say('Nothing was changed, since there is nothing else to restore.');

  if (!options.yes && !canAsk())
    throw new UserError(
      `Nothing was changed, since there is no terminal to ask in. Run ${command(`${number} --yes`)}.`,
    );
  if (!options.yes && !(await confirm('Go back to it?'))) return (say('Nothing was changed.'), 1);
  const { before, problems, ...result } = await ask({ type: 'undo', place, number, guarded });
  result.notes.forEach(say);
  const takeBack = `${command(before)} takes this back.`;
  if (problems.length === 0) return say(`Restored checkpoint ${number}. ${takeBack}`);
  throw new UserError(
    [`Checkpoint ${number} is restored but for these:`, ...problems.map((text) => `  ${printable(text)}`)].join('\n') +
      `\n${command(number)} tries again, and ${takeBack}`,
  );
}

function printList(all: CheckpointView[], where: string, { json }: Options): void {
  if (json) {
    const plain = all.map(({ number, time, kind, name = null, files, leftOut, isDefault }) => ({
      ...{ number, time: new Date(time).toISOString(), kind, name, files },
      ...{ left_out: leftOut, default: isDefault },
    }));
    return console.log(printableJson(plain));
  }
  if (all.length === 0)
    return say(
      `There is no checkpoint of ${where}. Cooper takes one when an agent starts, and \`cooper checkpoint\` takes one now.`,
    );
  printTable([
    ['', 'TIME', 'TAKEN', 'FILES', 'CHANGED AFTER IT'],
    ...all.map(({ number, time, occasion, files, after = '', isDefault }) => [
      `${isDefault ? '*' : ' '} ${number}`,
      localTime(time).slice(5),
      occasion,
      files.toLocaleString('en'),
      after,
    ]),
  ]);
  if (all.some(({ isDefault }) => isDefault)) say('* is where a plain `cooper undo` goes.');
}
