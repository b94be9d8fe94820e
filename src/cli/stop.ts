import { existsSync } from 'node:fs';
import type { Installation } from '../config/installation.ts';
import { commandFor, connect, unlessNotRunning } from '../control/client.ts';
import { messageOf, UsageError, UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { agentsNamed } from './agent-names.ts';
import { workspaceAt } from './operands.ts';

export async function run(installation: Installation, { all }: { all?: boolean }, names: string[]): Promise<number> {
  if (Boolean(all) === names.length > 0)
    throw new UsageError('Name the barrels or tasks to stop, or use --all, but not both. `cooper ls` lists them.');
  const connection = await connect(installation).catch(unlessNotRunning);
  if (!connection) return withoutSupervisor(installation, all);
  try {
    const agents = await connection.ask({ type: 'agents' });
    // Every name is checked before anything is stopped.
    const chosen = all
      ? agents.filter(({ barrel }) => barrel)
      : [...new Set(names.flatMap((name) => agentsNamed(agents, name, workspaceAt())))];
    if (chosen.length === 0) console.error('No barrel is running.');
    const stops = chosen.map(async ({ name, barrel }) => {
      if (!barrel) return console.error(`The task ${printable(name)} has no barrel running.`);
      await connection.ask({ type: 'stop-barrel', name });
      console.log(`Stopped ${name}.`);
    });
    const failures = (await Promise.allSettled(stops)).filter((stop) => stop.status === 'rejected');
    for (const { reason } of failures) console.error(`cooper: ${printable(messageOf(reason))}`);
    return failures.length > 0 ? 1 : 0;
  } finally {
    connection.close();
  }
}

function withoutSupervisor(installation: Installation, all?: boolean): number {
  // Only a supervisor that was killed leaves its socket, and its barrels, behind.
  if (existsSync(installation.controlSocket))
    throw new UserError(
      `Cooper ended unexpectedly, and its barrels may still run. \`${commandFor(installation)} down\` stops them all.`,
    );
  if (!all) throw new UserError('Cooper is not running, so no barrel is.');
  console.error('Cooper is not running, so no barrel is.');
  return 0;
}
