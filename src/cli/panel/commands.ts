/** What the panel's keys do. Most are one request. What needs the user's desktop is done here, in their session. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readHostClipboard } from '../../../bridge/clipboard/host.ts';
import { checkScript } from '../../../bridge/script-check.ts';
import type { Installation } from '../../config/installation.ts';
import { changeConfig } from '../../control/change-config.ts';
import type { Connection } from '../../control/client.ts';
import type { RequestOf } from '../../control/schema.ts';
import { codeOf, UserError } from '../../errors.ts';
import type { Commands } from '../../store/commands.ts';
import type { Store } from '../../store/store.ts';
import { agentCommands } from './agents.ts';
import { watchCommands } from './watches.ts';

async function openInBrowser(url: string): Promise<void> {
  const opener = process.platform === 'darwin' ? 'open' : 'xdg-open';
  const child = spawn(opener, [url], { stdio: 'ignore', detached: true });
  await once(child, 'spawn').catch(() => {
    throw new UserError(`${opener} is not installed. Open the address that the agent shows.`);
  });
  child.unref();
}

export function panelCommands(
  installation: Installation,
  connection: Connection,
  store: Store,
  quitting: Pick<Commands, 'ownsSupervisor' | 'quit'>,
): Commands {
  const { ask } = connection;
  const grantMs = (): number => store.getState().config.grant_minutes * 60_000;
  const decide = (decision: Omit<RequestOf<'decide'>, 'type'>): Promise<boolean> =>
    ask({ type: 'decide', ...decision }).then(
      () => true,
      (error: unknown) => (codeOf(error) === 'NOT_WAITING' ? false : Promise.reject(error)),
    );
  // Counts the user's actions, so that a slow read of the clipboard cannot undo a later one.
  let clipboardSerial = 0;

  return {
    ...quitting,
    ...watchCommands(connection),
    ...agentCommands(installation, store),
    allow: (id) => decide({ id, allow: true }),
    allowAll: (ids) => ask({ type: 'allow-all', ids }),
    deny: (id) => decide({ id, allow: false }),
    grant: (id) => decide({ id, allow: true, forMs: grantMs() }),
    block: (id) => decide({ id, allow: false, forMs: grantMs() }),
    claimCredential: (id) => decide({ id, allow: true, mine: true }),
    revoke: (id) => ask({ type: 'revoke', id }),
    sendTestRequest: (progress) => ask({ type: 'test-request' }, { progress }),
    setLocked: (locked) => ask({ type: 'lock', locked }),

    stopBarrel: (name) => ask({ type: 'stop-barrel', name }),
    restartBarrel: (name) => ask({ type: 'restart-barrel', name }),
    restartProxy: () => ask({ type: 'restart-proxy' }),

    changeConfig: (change) => changeConfig(connection, change),
    checkScript: (path) => checkScript(installation, path),
    expose: async (where, port, hostPort) => void (await ask({ type: 'expose', where, port, hostPort, keep: true })),
    unexpose: (hostPort) => ask({ type: 'unexpose', hostPort }),

    async stageClipboard() {
      const serial = ++clipboardSerial;
      const copied = await readHostClipboard(store.getState().config.clipboard_max_bytes);
      if (serial !== clipboardSerial) throw new UserError('That image was not staged: a later key replaced it.');
      await ask({ type: 'clip', ...('file' in copied ? copied : { image: copied.bytes.toString('base64') }) });
    },
    async clearClipboard() {
      clipboardSerial++;
      await ask({ type: 'clip' });
    },

    countChanges: (all) => ask({ type: all ? 'task-refresh' : 'agent-changes' }),
    readScreen: (id) => ask({ type: 'agent-screen', id }),
    async readDiff(id) {
      const { patch, notes } = await ask({ type: 'agent-diff', id });
      return [...notes, patch].join('\n');
    },
    sendFollowUp: (id, text) => ask({ type: 'agent-send', id, text }),
    applyTask: (task, branch) => ask({ type: 'task-apply', task, branch }),
    taskLosses: (task) => ask({ type: 'task-losses', task }),
    removeTask: (task, expect) => ask({ type: 'task-remove', task, force: false, expect }),

    async openAlert(id) {
      const url = store.getState().alerts.find((alert) => alert.id === id)?.url;
      if (!url) return;
      await openInBrowser(url);
      await ask({ type: 'dismiss-alert', id });
    },
    dismissAlert: (id) => ask({ type: 'dismiss-alert', id }),
  };
}
