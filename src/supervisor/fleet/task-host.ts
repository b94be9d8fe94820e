/** What tasks need of barrels: one in which to run git on a clone, and a way to stop those that write it. */
import { PassThrough } from 'node:stream';
import { allOrThrow } from '../../async/all-or-throw.ts';
import { keyOf, REVIEW_TOOL, type BarrelId } from '../../barrels/identity.ts';
import { knownBarrels } from '../../barrels/record.ts';
import { runInBarrel } from '../../barrels/run.ts';
import type { Installation } from '../../config/installation.ts';
import { messageOf, UserError } from '../../errors.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import { REVIEW_LABEL } from '../../store/barrels.ts';
import type { TaskId } from '../../store/commands.ts';
import { stderrTail } from '../../workspace/git.ts';
import type { RunScript } from '../../workspace/task/spool.ts';
import type { TaskHost } from '../../workspace/tasks.ts';
import type { Barrel } from './barrel.ts';
import type { Fleet } from './fleet.ts';
import type { BarrelLauncher } from './launcher.ts';
import type { Operations } from './operations.ts';
import { OutputTail } from './output-tail.ts';
import type { SessionPlanner } from './session-plan.ts';

// Long enough for a diff and then an apply.
const REVIEW_IDLE_MS = 30_000;

interface Parts {
  installation: Installation;
  runtime: Pick<Runtime, 'info' | 'removeData'>;
  fleet: Fleet;
  operations: Operations;
  ensureRunning: BarrelLauncher['ensureRunning'];
  planSession: SessionPlanner;
  alert(barrel: string, text: string): void;
}

const belongsTo = (task: TaskId) => (id: BarrelId) => id.workspace === task.workspace && id.task === task.name;

export function taskHost({
  installation,
  runtime,
  fleet,
  operations,
  ensureRunning,
  planSession,
  alert,
}: Parts): TaskHost {
  const idleTimers = new Map<string, NodeJS.Timeout>();
  const stopWhenIdle = (barrel: Barrel): void => {
    const { key, name } = barrel.running;
    const stop = (): void => {
      idleTimers.delete(key);
      operations
        .withLock(barrel.record, 'start', async () => barrel.activeCommands.size || fleet.end(barrel))
        .catch((error: unknown) => alert(name, messageOf(error)));
    };
    clearTimeout(idleTimers.get(key));
    idleTimers.set(key, setTimeout(stop, REVIEW_IDLE_MS).unref());
  };

  const runScript = async (barrel: Barrel, ...[script, io]: Parameters<RunScript>): ReturnType<RunScript> => {
    const stderr = new OutputTail();
    const { helperAddress, start } = await planSession(barrel, {});
    const { ended } = await runInBarrel(
      helperAddress,
      { ...start, argv: ['bash', '-c', script], label: REVIEW_LABEL },
      { ...io, stderr },
    );
    const { code = 1 } = await ended;
    return { code, stderr: stderr.text };
  };

  return {
    installation,
    remote: runtime.info.remote,
    async inClone({ workspace, name }, script, io) {
      const id = { workspace, task: name, tool: REVIEW_TOOL };
      const command = { warnings: [] };
      // At once: Node throws away the output of a child that ends before anything reads it.
      const stdin = io.stdin?.pipe(new PassThrough());
      clearTimeout(idleTimers.get(keyOf(id)));
      const barrel = await ensureRunning(id, { command, signal: io.signal });
      try {
        return await runScript(barrel, script, { ...io, stdin });
      } finally {
        barrel.activeCommands.delete(command);
        stopWhenIdle(barrel);
      }
    },
    async inAgents(task, script, signal) {
      const ids = knownBarrels(installation).filter((id) => belongsTo(task)(id) && id.tool !== REVIEW_TOOL);
      const results = ids.map(async (id) => {
        const barrel = fleet.find(id);
        if (!barrel) return false;
        const { code, stderr } = await runScript(barrel, script, { signal });
        if (code !== 0) throw new UserError(`Git failed in ${barrel.running.name}: ${stderrTail(stderr)}`);
        return true;
      });
      return (await Promise.all(results)).every(Boolean);
    },
    stopBarrels: (task) => fleet.stopWhere((id) => belongsTo(task)(id) && id.tool !== REVIEW_TOOL),
    async release(task) {
      await fleet.stopWhere(belongsTo(task));
      const barrels = knownBarrels(installation).filter(belongsTo(task));
      await allOrThrow(barrels.map((id) => fleet.discard(id)));
      await runtime.removeData({ workspace: task.workspace, task: task.name });
    },
  };
}
