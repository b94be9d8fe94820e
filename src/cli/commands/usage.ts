import { JSON_FLAG, type AddCommand } from './command.ts';

export function addUsageCommands(command: AddCommand): void {
  command('pending', 'list the requests that wait for you', () => import('../pending.ts'))
    .option('--missed', 'list those of the last hour that timed out or were abandoned')
    .option(...JSON_FLAG);
  command('usage', 'show the tokens that each barrel has used', () => import('../usage.ts')).option(...JSON_FLAG);
}
