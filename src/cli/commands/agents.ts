import { JSON_FLAG, type AddCommand } from './command.ts';

export function addAgentCommands(command: AddCommand): void {
  command('ls', 'list the barrels and tasks, and what each agent is doing', () => import('../ls.ts')).option(
    ...JSON_FLAG,
  );
  command('stop [names...]', "stop barrels, by their names or their tasks'", () => import('../stop.ts')).option(
    '--all',
    'stop every barrel. Cooper goes on running',
  );
}
