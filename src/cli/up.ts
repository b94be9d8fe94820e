import type { Installation } from '../config/installation.ts';
import { ask, commandFor, connect, unlessNotRunning, type Connection } from '../control/client.ts';
import { UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import { launchSupervisor, prepareLaunch, printWarnings, whenStarted, type Launched } from './launch.ts';

interface Options {
  headless?: boolean;
  detach?: boolean;
  /** This process is the supervisor that another `up` launched. */
  service?: boolean;
  untilIdle?: boolean;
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

async function start(
  installation: Installation,
  options: Options,
): Promise<{ connection: Connection; launched?: Launched }> {
  await prepareLaunch(installation, options);
  return launchSupervisor(installation);
}

async function awaitReady(installation: Installation, connection: Connection, launched?: Launched): Promise<void> {
  const { phase, about, warnings } = await whenStarted(connection);
  const program = commandFor(installation);
  if (phase !== 'ready')
    throw new UserError((await launched?.failure) ?? `Cooper is stopping. Run \`${program} up --detach\` again.`);
  printWarnings(Object.values(warnings));
  await connection.ask({ type: 'keep-running' });
  const { pid } = await ask(installation, { type: 'status' });
  console.log(`Cooper ${launched ? 'runs in the background' : 'was already running'}, as process ${pid}.`);
  console.log(printable(`Open a barrel with \`${about!.cliCommand}\`.`));
  console.log(printable(`\`${program} up\` shows the requests that wait for you, and \`${program} down\` stops it.`));
}
