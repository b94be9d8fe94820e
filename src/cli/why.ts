import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import { chooseProfile } from '../config/profiles.ts';
import { loadProject } from '../config/project/project.ts';
import { rulesInForce } from '../config/rules.ts';
import { printable, printableJson } from '../text/printable.ts';
import { ask, unlessNotRunning } from '../control/client.ts';
import { explain, parseRequest, type TypedRequest } from '../policy/explain.ts';
import { workspaceAt } from './operands.ts';

interface Options extends Pick<TypedRequest, 'mcpTool' | 'gitRef' | 'graphql'> {
  tool?: string;
  profile?: string;
  json?: boolean;
}

export async function run(
  installation: Installation,
  { tool = 'shell', profile: typed, mcpTool, gitRef, graphql, json }: Options,
  method: string,
  url: string,
): Promise<void> {
  const request = { method, url, mcpTool, gitRef, graphql };
  const where = { workspace: workspaceAt(), tool };
  parseRequest(request);
  const { project } = loadProject(installation, where.workspace);
  const profiles = { profile: typed?.toLowerCase(), projectProfile: project?.profile };
  const fromFiles = (): ReturnType<typeof explain> => {
    const { config } = loadConfig(installation);
    const profile = chooseProfile(config, profiles.profile, profiles.projectProfile);
    const rules = rulesInForce(config, project ? [{ ...where, ...project }] : []);
    return explain(
      {
        rules,
        grants: [],
        locked: existsSync(join(installation.home, 'locked')),
        barrel: { ...where, name: '', profile },
      },
      request,
    );
  };
  // A running supervisor also knows the grants, and the last good rules if the file is broken.
  const explanation =
    (await ask(installation, { type: 'why', where, ...profiles, ...request }).catch(unlessNotRunning)) ?? fromFiles();
  console.log(json ? printableJson(explanation) : printable(explanation.text));
}
