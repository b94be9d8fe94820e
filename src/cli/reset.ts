import type { Installation } from '../config/installation.ts';
import { printable } from '../text/printable.ts';
import { forgetFolderVersions } from '../tools/folder-versions.ts';
import { ask } from '../control/client.ts';
import { workspaceAt } from './operands.ts';

export async function run(installation: Installation, { task }: { task?: string }, tool?: string): Promise<void> {
  const names = await ask(installation, { type: 'reset', where: { workspace: workspaceAt(), tool, task } });
  if (!tool && !task) forgetFolderVersions(installation, workspaceAt());
  const done = `Reset ${names.join(', ')}. The workspace and the agents' logins are as they were.`;
  console.log(printable(names.length > 0 ? done : 'This folder has no such barrel, so there is nothing to reset.'));
}
