/** A build that devcontainer.json or a Compose file asks for. */
import { relative } from 'node:path';
import type { DockerfileBuild } from '../../runtime/runtime.ts';
import { contextFiles, readInWorkspace } from './context.ts';
import { instructionsOf, mountsOf, upToStage } from './dockerfile.ts';

export interface BuildRequest {
  /** Both are whole paths. */
  file: string;
  context: string;
  /** The Dockerfile's text, if it has no file of its own. */
  inline?: string;
  target?: string;
  args: Record<string, string>;
}

export function readBuild(
  workspace: string,
  { file, context, inline, target, args }: BuildRequest,
  refuse: (key: 'dockerfile' | 'target', message: string) => never,
  warn: (text: string) => void,
): DockerfileBuild {
  const whole = inline ?? readInWorkspace(workspace, file) ?? refuse('dockerfile', `${file} does not exist.`);
  const dockerfile = (target ? upToStage(whole, target) : whole) ?? refuse('target', `names no stage of ${file}.`);
  for (const instruction of instructionsOf(dockerfile, true)) {
    const secret = mountsOf(instruction).find(({ type }) => type === 'secret' || type === 'ssh');
    const place = `${relative(workspace, file)}, line ${instruction.line}`;
    if (secret) warn(`${place}: the ${secret.type} mount (a build gets none of your credentials)`);
  }
  return { dockerfile, args, files: contextFiles(workspace, context, { file, text: dockerfile }) };
}
