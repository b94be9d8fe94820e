import type { Installation } from '../config/installation.ts';
import { ask } from '../control/client.ts';
import { findTask } from '../workspace/task/record.ts';

export async function run(installation: Installation, options: { force?: boolean }, name: string): Promise<void> {
  const task = findTask(installation, process.cwd(), name);
  await ask(installation, { type: 'task-remove', task, force: options.force ?? false });
  console.log(`Removed the task ${name}.`);
}
