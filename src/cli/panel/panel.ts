/** A panel on a running supervisor. */
import { showPanel } from '../../../ui/panel.tsx';
import type { Installation } from '../../config/installation.ts';
import { unlessNotRunning, type Connection } from '../../control/client.ts';
import { mirrorState } from '../../control/mirror.ts';
import { messageOf, UserError } from '../../errors.ts';
import { ignore } from '../../streams/splice.ts';
import { supervisorDied, type Launched } from '../launch.ts';
import { panelCommands } from './commands.ts';
import { notifyInTerminal } from './notification.ts';

/** With `launched`, this panel started the supervisor, and quitting it stops everything. */
export async function runPanel(installation: Installation, connection: Connection, launched?: Launched): Promise<void> {
  let leave = ignore;
  const left = new Promise<'left'>((resolve) => (leave = () => resolve('left')));
  const quit = launched?.stop ?? leave;
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, quit);
  // The terminal may be gone before the shut-down has ended.
  process.stdout.on('error', ignore);

  const store = await mirrorState(connection).catch(unlessNotRunning);
  if (!store) throw new UserError((await launched?.failure) ?? 'Cooper stopped before the panel could open.');
  const commands = panelCommands(installation, connection, store, { ownsSupervisor: launched !== undefined, quit });
  const panel = showPanel(store, commands);
  const stopNotifying = notifyInTerminal(store, {
    write: (text) => store.getState().config.terminal_alerts && process.stdout.write(text),
  });
  const crashed = panel.closed.then(
    () => left,
    (error: unknown) => {
      throw new UserError(
        `The panel failed: ${messageOf(error)}. Cooper goes on running. \`cooper up\` opens another, and \`cooper down\` stops it.`,
      );
    },
  );
  const outcome = await Promise.race([left, connection.closed, crashed]).finally(
    () => (stopNotifying(), panel.close()),
  );
  if (outcome === 'left') return console.log('Cooper goes on running. `cooper down` stops it.');
  const { phase, steps } = store.getState();
  const failure = launched
    ? await launched.failure
    : phase === 'stopping'
      ? steps.find(({ status }) => status === 'failed')?.detail
      : supervisorDied();
  if (failure) throw new UserError(failure);
}
