/** Starts the supervisor as a process of its own, with no terminal, so that no panel's fate can touch it. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Installation } from '../config/installation.ts';
import { connect, unlessNotRunning, type Connection } from '../control/client.ts';
import { UserError } from '../errors.ts';

const POLL_MS = 20;

export interface Launched {
  /** Begins its shut-down. */
  stop(): void;
  /** Resolves when it has ended: with why, unless that was a clean shut-down. */
  failure: Promise<string | undefined>;
}

export const supervisorDied = (how = ''): string =>
  `Cooper's supervisor ended unexpectedly${how}. Its barrels have no network until \`cooper up\` adopts them.`;

/** `launched` is absent if another `up` won the race to start one. */
export async function launchSupervisor(
  installation: Installation,
): Promise<{ connection: Connection; launched?: Launched }> {
  const args = [...process.execArgv, process.argv[1]!, '--config', installation.home, 'up', '--service'];
  const child = spawn(process.execPath, args, { cwd: '/', detached: true, stdio: ['ignore', 'ignore', 'pipe'] });
  let printed = '';
  let ended = false;
  child.stderr.setEncoding('utf8').on('data', (text: string) => (printed = (printed + text).slice(-65_536)));
  const failure = once(child, 'close').then(([code, signal]) => {
    ended = true;
    if (code === 0) return undefined;
    return /^cooper: (.*)/ms.exec(printed)?.[1]?.trimEnd() ?? supervisorDied(` (${signal ?? `exit code ${code}`})`);
  });
  const stop = (): void => void child.kill('SIGTERM');
  // Until a panel takes over, Ctrl-C means that the user wants no supervisor.
  const interrupt = (): never => (stop(), process.exit(130));
  process.on('SIGINT', interrupt);
  try {
    for (;;) {
      const hadEnded = ended;
      const connection = await connect(installation, 'panel').catch(unlessNotRunning);
      const status = await connection?.ask({ type: 'status' }).catch(unlessNotRunning);
      if (connection && status)
        return { connection, launched: status.pid === child.pid ? { stop, failure } : undefined };
      if (hadEnded) throw new UserError((await failure) ?? 'Cooper was stopped as it started.');
      await Promise.race([sleep(POLL_MS), failure]);
    }
  } finally {
    process.off('SIGINT', interrupt);
  }
}
