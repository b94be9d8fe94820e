import type { Installation } from '../config/installation.ts';
import { printable } from '../text/printable.ts';
import { ask } from '../control/client.ts';
import { workspaceAt } from './operands.ts';

interface Options {
  task?: string;
  history?: boolean;
}

export async function run(installation: Installation, { task, history }: Options, tool?: string): Promise<void> {
  const names = await ask(installation, { type: 'reset', where: { workspace: workspaceAt(), tool, task }, history });
  const done = `Reset ${names.join(', ')}. The workspace and the agents' logins are as they were.`;
  if (names.length > 0) console.log(printable(done));
  else if (!history) console.log('This folder has no such barrel, so there is nothing to reset.');
  const deleted = tool ? `history or settings of ${tool}` : 'agent history, agent settings or caches';
  if (history) console.log(printable(`Cooper now keeps no ${deleted} for this project.`));
}
