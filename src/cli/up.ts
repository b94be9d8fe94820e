import type { Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import { checkConfigFolder } from '../config/owned.ts';
import { ask, commandFor, connect, unlessNotRunning, type Connection } from '../control/client.ts';
import { mirrorState } from '../control/mirror.ts';
import { UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { launchSupervisor, type Launched } from './launch.ts';
import { showUpdates } from './terminal/updates.ts';

interface Options {
  headless?: boolean;
  detach?: boolean;
  /** This process is the supervisor that another `up` launched. */
  service?: boolean;
  yes?: boolean;
}

export async function run(installation: Installation, options: Options): Promise<void> {
  if (options.headless || options.service) return (await import('./serve.ts')).serve(installation, options);
  const running = await connect(installation, 'panel').catch(unlessNotRunning);
  if (!options.detach && !(process.stdin.isTTY && process.stdout.isTTY)) {
    if (running) throw (await import('../control/server.ts')).alreadyRunning(installation);
    throw new UserError('The panel needs a terminal. Without one, use `cooper up --headless` or `cooper up --detach`.');
  }
  const { connection, launched } = running ? { connection: running } : await start(installation, options);
  if (options.detach) return awaitReady(installation, connection, launched);
  await (await import('./panel/panel.ts')).runPanel(installation, connection, launched);
}

/** What needs this terminal is done here first, since the supervisor has none. */
async function start(
  installation: Installation,
  options: Options,
): Promise<{ connection: Connection; launched?: Launched }> {
  checkConfigFolder(installation);
  const { config } = loadConfig(installation);
  if (config.runtime !== 'docker')
    await (await import('./open-runtime.ts')).openOrInstall(installation, config, options);
  return launchSupervisor(installation);
}

/** Ctrl-C ends the wait, and the supervisor goes on starting. */
async function awaitReady(installation: Installation, connection: Connection, launched?: Launched): Promise<void> {
  const store = await mirrorState(connection);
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
  const { phase, about, warnings } = store.getState();
  const program = commandFor(installation);
  if (phase !== 'ready')
    throw new UserError((await launched?.failure) ?? `Cooper is stopping. Run \`${program} up --detach\` again.`);
  for (const warning of Object.values(warnings)) console.error(`cooper: warning: ${printable(warning)}`);
  const { pid } = await ask(installation, { type: 'status' });
  console.log(`Cooper ${launched ? 'runs in the background' : 'was already running'}, as process ${pid}.`);
  console.log(printable(`Open a barrel with \`${about.cliCommand}\`.`));
  console.log(printable(`\`${program} up\` shows the requests that wait for you, and \`${program} down\` stops it.`));
}
