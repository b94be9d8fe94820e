import { Option } from 'commander';
import type { AddCommand } from './command.ts';

const TASK = ['--task <name>', "this task's clone, in place of the folder"] as const;

export function addCheckpointCommands(command: AddCommand): void {
  command('checkpoint [name]', "save this folder's files and git's state", () => import('../checkpoint.ts')).option(
    ...TASK,
  );
  command('undo [checkpoint]', 'put this folder back as it was at a checkpoint', () => import('../undo.ts'))
    .addOption(new Option('-l, --list', 'list the checkpoints').conflicts(['yes', 'diff', 'guarded']))
    .addOption(new Option('--json', 'list them as JSON').implies({ list: true }).conflicts(['yes', 'diff', 'guarded']))
    .addOption(new Option('--diff', 'print what would change, line by line, and change nothing').conflicts('yes'))
    .option('-y, --yes', 'do it without asking')
    .option('--guarded', 'also restore hooks and settings that a barrel may have written')
    .option(...TASK);
}
