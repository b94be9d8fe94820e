import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Installation } from '../config/installation.ts';
import { loadConfig } from '../config/load.ts';
import { loadProject } from '../config/project/project.ts';
import { rulesInForce } from '../config/rules.ts';
import { printable, printableJson } from '../text/printable.ts';
import { ask, unlessNotRunning } from '../control/client.ts';
import { explain, parseRequest, type TypedRequest } from '../policy/explain.ts';
import { workspaceAt } from './operands.ts';

interface Options extends Pick<TypedRequest, 'mcpTool' | 'gitRef' | 'graphql'> {
  tool?: string;
  json?: boolean;
}

export async function run(
  installation: Installation,
  { tool = 'shell', mcpTool, gitRef, graphql, json }: Options,
  method: string,
  url: string,
): Promise<void> {
  const request = { method, url, mcpTool, gitRef, graphql };
  const where = { workspace: workspaceAt(), tool };
  parseRequest(request);
  const fromFiles = (): ReturnType<typeof explain> => {
    const { project } = loadProject(installation, where.workspace);
    const rules = rulesInForce(loadConfig(installation).config, project ? [{ ...where, ...project }] : []);
    return explain(
      { rules, grants: [], locked: existsSync(join(installation.home, 'locked')), barrel: { ...where, name: '' } },
      request,
    );
  };
  // A running supervisor also knows the grants, and the last good rules if the file is broken.
  const explanation =
    (await ask(installation, { type: 'why', where, ...request }).catch(unlessNotRunning)) ?? fromFiles();
  console.log(json ? printableJson(explanation) : printable(explanation.text));
}
