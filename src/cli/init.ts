import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { readInWorkspace } from '../config/project/context.ts';
import { findProjectFile, PROJECT_FILE } from '../config/project/read.ts';
import { projectTemplate } from '../config/project/template.ts';
import { codeOf, UserError } from '../errors.ts';
import { writeNewFile } from '../files/atomic.ts';
import { workspaceAt } from './operands.ts';

export async function run(): Promise<void> {
  const workspace = workspaceAt();
  const replaces = findProjectFile(workspace) ? ' It takes the place of devcontainer.json for Cooper.' : '';
  const read = (name: string): string | undefined => readInWorkspace(workspace, join(workspace, name));
  const text = projectTemplate({ names: readdirSync(workspace), read });
  try {
    writeNewFile(join(workspace, PROJECT_FILE), text);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
    throw new UserError(`${PROJECT_FILE} is already here. Edit it, or remove it first.`);
  }
  console.log(`Wrote ${PROJECT_FILE}.${replaces} Edit it, and then run \`cooper trust\`.`);
}
