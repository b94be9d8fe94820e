/** A barrel has the workspace at the host's path. A link stands at the path that the project's scripts expect. */
import { basename, posix, relative } from 'node:path';
import { isInside } from '../../../files/untrusted.ts';
import { GENERATED_DIR, HOME } from '../../../protocol/barrel-paths.ts';
import { fillFolders } from './variables.ts';
import type { Fields } from './fields.ts';

const NEEDED = [
  ...[HOME, GENERATED_DIR, '/opt/agent', '/etc', '/tmp', '/run', '/proc', '/sys', '/dev', '/var/lib', '/var/run'],
  ...['/bin', '/sbin', '/lib', '/lib64', '/usr/bin', '/usr/sbin', '/usr/lib', '/usr/share', '/usr/local'],
];

export interface Bind {
  source: string;
  target: string;
}

/** `binds` are those of the Compose service that the barrel stands for. */
export function workspaceLink(
  { workspaceMount, workspaceFolder }: Fields,
  binds: Bind[],
  workspace: string,
  warn: (text: string) => void,
): string | undefined {
  const field = (names: string): string =>
    fillFolders(new RegExp(`(?:^|,)\\s*(?:${names})=([^,]*)`).exec(workspaceMount ?? '')?.[1] ?? '', workspace);
  const bind = [...binds, { source: field('source|src'), target: field('target|destination|dst') }].find(
    ({ source, target }) => source.startsWith('/') && target && isInside(workspace, posix.normalize(source)),
  );
  const folder = workspaceFolder && posix.resolve('/', fillFolders(workspaceFolder, workspace));
  const path = bind
    ? posix.resolve('/', bind.target, relative(bind.source, workspace))
    : folder || `/workspaces/${basename(workspace)}`;
  if (workspaceMount && !bind) warn('workspaceMount (a barrel has this folder, and no other in its place)');
  if (folder && folder !== path && isInside(folder, path))
    warn('workspaceFolder (commands start at the top of the workspace)');
  if (path === workspace) return undefined;
  if (![...NEEDED, workspace].some((needed) => isInside(path, needed) || isInside(needed, path))) return path;
  warn(`the workspace at ${path} (a barrel needs that path, and has the workspace at ${workspace})`);
  return undefined;
}
