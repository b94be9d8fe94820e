/** `cooper trust --initialize`: the one way in which a project's command runs on the host. No consent to it is kept. */
import { spawnSync } from 'node:child_process';
import { initializeCommandsOf } from '../config/project/devcontainer/devcontainer.ts';
import { readProjectText } from '../config/project/read.ts';
import { messageOf, UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { canAsk, confirm } from './terminal/prompt.ts';

/** Returns whether the user agreed. */
export async function initialize(workspace: string, file: string | undefined, yes = false): Promise<boolean> {
  let commands: string[];
  try {
    commands = file?.endsWith('.json') ? initializeCommandsOf(readProjectText(workspace, file), file, workspace) : [];
  } catch (error) {
    // The message quotes the file, which a barrel may have written.
    throw new UserError(printable(messageOf(error).slice(0, 2000)));
  }
  if (commands.length === 0) throw new UserError('This project has no initializeCommand. Leave out --initialize.');
  console.log(`initializeCommand:\n${commands.map((command) => `  ${printable(command)}\n`).join('')}`);
  console.log(
    'This runs on THIS MACHINE, as you, with no sandbox. A barrel may have changed any script that it names.',
  );
  if (!yes && !canAsk()) throw new UserError('Nothing was run, since there is no terminal to ask in. Add --yes.');
  if (!yes && !(await confirm('Run it once?'))) {
    console.log('Nothing was run.');
    return false;
  }
  for (const command of commands) {
    const { status, signal, error } = spawnSync('/bin/sh', ['-c', command], { cwd: workspace, stdio: 'inherit' });
    const cause = error?.message ?? signal ?? `exit code ${status}`;
    if (status !== 0) throw new UserError(`initializeCommand failed with ${cause}. Nothing was trusted.`);
  }
  console.log();
  return true;
}
