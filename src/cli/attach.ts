import type { Installation } from '../config/installation.ts';
import { connect } from '../control/client.ts';
import { workspaceAt } from './operands.ts';
import { callerEnvironment, runSession, terminalSize } from './terminal/session.ts';

export async function run(installation: Installation, { task }: { task?: string }, tool?: string): Promise<number> {
  const connection = await connect(installation);
  const opened = await connection.ask({
    type: 'attach',
    where: { workspace: workspaceAt(), tool, task },
    env: callerEnvironment(),
  });
  const terminal = process.stdin.isTTY && process.stdout.isTTY ? terminalSize() : undefined;
  const { code } = await runSession(
    { installation, connection, opened, detachable: true },
    { terminal, survives: true },
  );
  if (code === undefined) console.error(`Detached. It goes on in ${opened.barrel}.`);
  return code ?? 0;
}
