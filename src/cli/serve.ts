/** Runs the supervisor in this process: for `up --headless`, and in the process that any other `up` launches. */
import type { Installation } from '../config/installation.ts';
import { messageOf } from '../errors.ts';
import { ignore } from '../streams/splice.ts';
import { createSupervisor } from '../supervisor/wiring.ts';
import { printEvents } from './headless.ts';
import { openOrInstall } from './open-runtime.ts';

export async function serve(
  installation: Installation,
  options: { headless?: boolean; untilIdle?: boolean; yes?: boolean },
): Promise<void> {
  const supervisor = createSupervisor(installation);
  const { store } = supervisor;
  await supervisor.claim();
  if (options.untilIdle) supervisor.quitWhenIdle();
  try {
    const selection = await openOrInstall(installation, store.getState().config, options);
    for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => supervisor.quit());
    // A closed terminal must not cut the shut-down short, and no fault may leave barrels with nobody watching.
    process.stdout.on('error', ignore);
    process.stdin.on('error', ignore);
    process.on('uncaughtException', (error) => {
      supervisor.log(String(error.stack));
      store
        .getState()
        .warn('fault', `Something failed inside Cooper: ${messageOf(error)}. The details are in logs/cooper.log.`);
    });
    if (options.headless) printEvents(supervisor);
    await supervisor.start(selection).catch((error: unknown) => {
      if (!supervisor.isQuitting) throw error;
    });
    await supervisor.quitting;
  } finally {
    await supervisor.stop();
  }
}
