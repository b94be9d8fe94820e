import { homedir } from 'node:os';
import { findAgent } from '../../agents/agents.ts';
import { stateRoot } from '../../barrels/mounts.ts';
import type { Installation } from '../../config/installation.ts';
import { hiddenPaths, loadProject } from '../../config/project/project.ts';
import type { Config } from '../../config/schema.ts';
import type { RequestOf } from '../../control/schema.ts';
import { isInside } from '../../files/untrusted.ts';
import { checkProviderChoice } from '../../tools/provider-choice.ts';
import { resolve } from 'node:path';

/** Throws if the barrel would send the user's key or prompts to a provider that they did not choose. */
export async function refuseOtherProvider(
  installation: Installation,
  config: Config,
  { place: { workspace, tool, task }, env, agentArgs }: RequestOf<'open'>,
  isRemote: boolean,
): Promise<void> {
  const agent = findAgent(tool);
  if (!agent) return;
  const { project } = loadProject(installation, workspace);
  const hidden = project?.hide.length ? await hiddenPaths(workspace, project.hide) : [];
  // A task's clone may lack any file of the workspace.
  const inTask = task !== undefined || isRemote;
  checkProviderChoice(agent, {
    env,
    hostHome: homedir(),
    workspace,
    config,
    agentArgs,
    stateHome: stateRoot(installation, config, agent),
    projectEnv: project?.env,
    isHidden: (file) =>
      inTask || hidden.some(({ path }) => isInside(resolve(workspace, file), resolve(workspace, path))),
  });
}
