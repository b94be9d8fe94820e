import type { Installation } from '../config/installation.ts';
import { UsageError } from '../errors.ts';
import { connect } from '../control/client.ts';
import { workspaceAt } from './operands.ts';

export async function run(
  installation: Installation,
  options: { tool?: string; task?: string; keep?: boolean },
  ports: string,
): Promise<void> {
  const [port = 0, hostPort = port] = /^\d+(:\d+)?$/.test(ports) ? ports.split(':').map(Number) : [];
  if ([port, hostPort].some((one) => one < 1 || one > 65535)) {
    throw new UsageError(
      `"${ports}" is not a port from 1 to 65535. Give 3000, or 3000:8080 for another port on this machine.`,
    );
  }
  const { tool, task, keep = false } = options;
  const connection = await connect(installation);
  const { barrel } = await connection.ask({
    type: 'expose',
    where: { workspace: workspaceAt(), tool, task },
    port,
    hostPort,
    keep,
  });
  console.log(
    `http://localhost:${hostPort} leads to port ${port} of ${barrel}, ${keep ? 'while it runs' : 'until Ctrl-C'}.`,
  );
  if (keep) return;
  const interrupted = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  await Promise.race([interrupted, connection.closed.then(() => console.log('The port is closed.'))]);
}
