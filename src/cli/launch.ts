/** Starts the supervisor as a process of its own, with no terminal, so that no panel's fate can touch it. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import { checkConfigFolder } from '../config/owned.ts';
import type { Config } from '../config/schema.ts';
import { connect, unlessNotRunning, type Connection } from '../control/client.ts';
import { mirrorState } from '../control/mirror.ts';
import { UserError } from '../errors.ts';
import type { State } from '../store/store.ts';
import { printable } from '../text/printable.ts';
import { showUpdates } from './terminal/updates.ts';

const POLL_MS = 20;

export interface Launched {
  /** Begins its shut-down. */
  stop(): void;
  /** Resolves when it has ended: with why, unless that was a clean shut-down. */
  failure: Promise<string | undefined>;
}

export const supervisorDied = (how = ''): string =>
  `Cooper's supervisor ended unexpectedly${how}. Its barrels have no network until \`cooper up\` adopts them.`;

/** What needs this terminal is done here first, since the supervisor has none. */
export async function prepareLaunch(installation: Installation, options: { yes?: boolean }): Promise<Config> {
  checkConfigFolder(installation);
  const { config } = loadConfig(installation);
  if (config.runtime !== 'docker')
    await (await import('./open-runtime.ts')).openOrInstall(installation, config, options);
  return config;
}

/** `launched` is absent if another command won the race to start one. */
export async function launchSupervisor(
  installation: Installation,
  { untilIdle = false, env = process.env } = {},
): Promise<{ connection: Connection; launched?: Launched }> {
  const args = [...process.execArgv, process.argv[1]!, '--config', installation.home, 'up', '--service'];
  if (untilIdle) args.push('--until-idle');
  const child = spawn(process.execPath, args, { cwd: '/', env, detached: true, stdio: ['ignore', 'ignore', 'pipe'] });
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

/** Shows the start-up's progress, and gives the state at its end. Ctrl-C ends the wait, and the start-up goes on. */
export async function whenStarted(
  connection: Connection,
): Promise<Pick<State, 'phase' | 'steps' | 'warnings'> & Partial<State>> {
  const store = await mirrorState(connection).catch(unlessNotRunning);
  if (!store) return { phase: 'failed', steps: [], warnings: {} };
  const updates = showUpdates();
  const started = new Promise<void>((resolve) => {
    const check = (): void => {
      const { phase, steps } = store.getState();
      if (phase !== 'starting') return resolve();
      if (steps.length > 0) updates.progress(`Cooper is starting: ${steps.at(-1)!.detail ?? steps.at(-1)!.label}`);
    };
    store.subscribe(check);
    check();
  });
  await Promise.race([started, connection.closed]).finally(updates.done);
  return store.getState();
}

export function printWarnings(warnings: (string | undefined)[]): void {
  for (const warning of warnings) if (warning) console.error(`cooper: warning: ${printable(warning)}`);
}
