import { JSON_FLAG, type AddCommand } from './command.ts';

export function addUsageCommands(command: AddCommand): void {
  command('pending', 'list the requests that wait for you', () => import('../pending.ts')).option(...JSON_FLAG);
}
