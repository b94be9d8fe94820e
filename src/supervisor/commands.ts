/** What the panel's keys do. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { checkScript } from '../../bridge/script-check.ts';
import { UserError } from '../errors.ts';
import { ignore } from '../streams/splice.ts';
import type { Commands } from '../store/commands.ts';
import type { Pending } from '../store/requests.ts';
import type { Barrel } from './fleet/fleet.ts';
import type { Stack } from './stack.ts';
import type { Supervisor } from './supervisor.ts';
import { sendTestRequest } from './fleet/test-request.ts';

const BY = 'panel';
const USAGE_MS = 2000;

export function claimCredential(stack: Stack, { foreign, barrel, host }: Pending, by: string): void {
  if (!foreign) throw new UserError('This request carries no unknown credential.');
  stack.keys.remember(stack.fleet.named(barrel)?.running.tool ?? 'shell', foreign);
  stack.audit.event({ event: 'credential', barrel, url: host, reason: "remembered as the user's", by });
  void stack.sync().catch(ignore);
}

export function panelCommands(supervisor: Supervisor): Commands {
  const { store, installation } = supervisor;
  const stack = (): Stack => {
    if (!supervisor.stack) throw new UserError('Cooper is still starting.');
    return supervisor.stack;
  };
  const barrel = (name: string): Barrel => {
    const found = stack().fleet.named(name);
    if (!found) throw new UserError(`${name} is no longer running.`);
    return found;
  };
  const decide = (id: string, allow: boolean, lasting = false): boolean =>
    stack().traffic.decide(id, {
      allow,
      by: BY,
      forMs: lasting ? store.getState().config.grant_minutes * 60_000 : undefined,
    }) > 0;
  const stopBarrel = async (name: string): Promise<void> => {
    const found = barrel(name);
    await stack().fleet.inTurn(found.running, () => stack().fleet.stop(found));
  };
  const dismissAlert = (id: number): void =>
    store.setState(({ alerts }) => ({ alerts: alerts.filter((alert) => alert.id !== id) }));

  return {
    allow: (id) => decide(id, true),
    deny: (id) => decide(id, false),
    grant: (id) => decide(id, true, true),
    block: (id) => decide(id, false, true),
    claimCredential(id) {
      const request = stack().traffic.requests.find(id);
      if (request) claimCredential(stack(), request, BY);
      return decide(id, true);
    },
    revoke: (id) => void stack().traffic.grants.revoke(id, BY),
    watchRequest: (id) => stack().traffic.requests.pause(id),
    sendTestRequest: (progress) => sendTestRequest(stack(), progress),
    setLocked: (locked) => stack().setLocked(locked, BY),

    watchUsage() {
      let timer: NodeJS.Timeout | undefined;
      let watching = true;
      const read = async (pause: number): Promise<void> => {
        const { runtime, fleet } = stack();
        const usage = await runtime.usage(fleet.all().map(({ running }) => running)).catch(() => ({}));
        if (!watching) return;
        store.setState({ usage });
        timer = setTimeout(() => void read(USAGE_MS), pause);
      };
      // CPU needs two readings.
      void read(500);
      return () => ((watching = false), clearTimeout(timer));
    },
    stopBarrel,
    async restartBarrel(name) {
      const { running, secrets } = barrel(name);
      const { workspace, tool, task } = running;
      const visit: string[] = [];
      await stopBarrel(name);
      const fresh = await stack().opener.ensure({ workspace, tool, task }, {}, visit);
      fresh.visits.delete(visit);
      await stack().opener.addSecrets(fresh, secrets);
    },
    restartProxy: async () => stack().link.restart(),

    async changeConfig(change) {
      await stack().settings.change(change, BY);
      await stack().applied;
    },
    checkScript: (path) => checkScript(installation, path),
    watchForwards: () => stack().forwards.watch(),
    expose: async (name, port, hostPort) => void (await stack().exposures.open(name, port, hostPort, BY)),
    unexpose: (hostPort) => stack().exposures.close(hostPort),

    stageClipboard: () => stack().clipboard.stageFromHost(),
    clearClipboard: () => stack().clipboard.clear(),

    async refreshTasks() {
      const { tasks } = stack();
      const { listTasks, updateTask } = store.getState();
      listTasks(tasks.list());
      for (const task of tasks.list())
        updateTask({ ...task, changes: await tasks.changes(task).catch(() => undefined) });
    },
    diffTask: async (task) => (await stack().tasks.diff(task)).toString(),
    applyTask: (task, branch) => stack().tasks.apply(task, { branch }),
    async removeTask(task) {
      await stack().tasks.remove(task, { force: true });
      store.getState().listTasks(stack().tasks.list());
    },

    async openAlert(id) {
      const url = store.getState().alerts.find((alert) => alert.id === id)?.url;
      if (!url) return;
      const opener = process.platform === 'darwin' ? 'open' : 'xdg-open';
      const child = spawn(opener, [url], { stdio: 'ignore', detached: true });
      await once(child, 'spawn').catch(() => {
        throw new UserError(`${opener} is not installed. Open the address that the agent shows.`);
      });
      child.unref();
      dismissAlert(id);
    },
    dismissAlert,
    quit: () => supervisor.quit(),
  };
}
