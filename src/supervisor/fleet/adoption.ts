import { REVIEW_TOOL } from '../../barrels/identity.ts';
import { loadProject } from '../../config/project/project.ts';
import { messageOf } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import type { RunningBarrel } from '../../runtime/runtime.ts';
import { findAgent } from '../../agents/agents.ts';
import { viewOf } from './barrel-plan.ts';
import type { Stack } from '../stack.ts';

/** Takes over the barrels of an `up` that died. One that cannot be guarded again is stopped. Returns how many stay. */
export async function adoptBarrels(stack: Stack): Promise<number> {
  const { fleet, runtime, store } = stack;
  const adopt = async (running: RunningBarrel): Promise<void> => {
    try {
      if (running.tool === REVIEW_TOOL) await runtime.stopBarrel(running);
      else await takeOver(stack, running);
    } catch (error) {
      store.getState().alert({
        barrel: running.name,
        text: `This barrel could not be adopted, and was stopped. ${messageOf(error)}`,
      });
      const barrel = fleet.at(running);
      await (barrel ? fleet.stop(barrel) : runtime.stopBarrel(running));
    }
  };
  await Promise.all((await runtime.adoptBarrels()).map(adopt));
  return fleet.all().length;
}

async function takeOver(stack: Stack, running: RunningBarrel): Promise<void> {
  const { installation, fleet, runtime, keys, tasks, store } = stack;
  const { workspace, task, tool } = running;
  const { project } = loadProject(installation, workspace);
  const clone = task === undefined ? undefined : await tasks.open({ workspace, name: task });
  const view = await viewOf(installation, runtime.info, running, clone, project);
  // A key that only `cooper cli` had comes back when that command rejoins.
  const secrets = await keys.secretsFor(store.getState().config, findAgent(tool), {}).catch(() => []);
  const barrel = fleet.adopt(running, view, secrets);
  stack.useProject(workspace, project);
  const reachable = barrel.mounts.filter(
    ({ target, writable }) =>
      target !== workspace && (isInside(target, workspace) || (!writable && !isInside(workspace, target))),
  );
  await barrel.guard.follow(view, reachable);
  await fleet.refreshKit(barrel);
}
