import type { Installation } from '../config/installation.ts';
import { ask } from '../control/client.ts';
import { findTask } from '../workspace/task/record.ts';

export async function run(
  installation: Installation,
  { branch = false, only }: { branch?: boolean; only?: string },
  name: string,
): Promise<void> {
  const task = findTask(installation, process.cwd(), name);
  console.log(await ask(installation, { type: 'task-apply', task, branch, only }));
}
