import type { Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import { messageOf, UserError } from '../errors.ts';
import { ignore } from '../streams/splice.ts';
import { createCooperStore } from '../store/store.ts';
import { panelCommands } from '../supervisor/commands.ts';
import { Supervisor } from '../supervisor/supervisor.ts';
import { printEvents } from './headless.ts';
import { openOrInstall } from './open-runtime.ts';

export async function run(installation: Installation, options: { headless?: boolean; yes?: boolean }): Promise<void> {
  const { stdin, stdout } = process;
  const { config } = loadConfig(installation);
  const store = createCooperStore(config);
  const supervisor = new Supervisor(installation, store);
  let screen: { close(): Promise<void> } | undefined;
  await supervisor.claim();
  try {
    if (!options.headless && !(stdin.isTTY && stdout.isTTY))
      throw new UserError('The panel needs a terminal. Without one, use `cooper up --headless`.');
    const selection = await openOrInstall(installation, config, options);
    for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => supervisor.quit());
    // A closed terminal must not cut the shut-down short, and no fault may leave barrels with nobody watching.
    stdout.on('error', ignore);
    stdin.on('error', ignore);
    process.on('uncaughtException', (error) => {
      supervisor.log(String(error.stack));
      store
        .getState()
        .warn('fault', `Something failed inside Cooper: ${messageOf(error)}. The details are in logs/cooper.log.`);
    });

    if (options.headless) printEvents(supervisor);
    else screen = (await import('../../ui/panel.tsx')).showPanel(store, panelCommands(supervisor));
    await supervisor.start(selection).catch((error: unknown) => {
      if (!supervisor.isQuitting) throw error;
    });
    await supervisor.quitting;
  } finally {
    await supervisor.stop().finally(() => screen?.close());
  }
}
