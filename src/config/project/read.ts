/** Reads a workspace's project file once. What is shown, recorded and used all comes from that one read. */
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { UserError } from '../../errors.ts';
import { statNoFollow } from '../../files/untrusted.ts';
import type { Mount, ProjectImage, Service } from '../../runtime/runtime.ts';
import type { RuleEntry } from '../entries.ts';
import type { Installation } from '../installation.ts';
import { describeProblem, problemsOf, type Problem } from '../problems.ts';
import { readInWorkspace } from './context.ts';
import { parseDevcontainer, type Devcontainer } from './devcontainer.ts';
import { checkMounts } from './mounts.ts';
import { keysAt, projectSchema } from './schema.ts';
import { projectSlips } from './slips.ts';
import { parseYaml } from './yaml.ts';

export interface Project {
  file: string;
  image?: ProjectImage;
  services: Record<string, Service>;
  env: Record<string, string>;
  /** Barrel ports that are exposed on the host's loopback. */
  ports: { port: number; hostPort: number }[];
  /** With real, checked sources. */
  mounts: Mount[];
  hide: string[];
  /** Patterns of the ignored files that a new task gets a copy of. */
  taskFiles: string[];
  rules: RuleEntry[];
  /** Bash commands that run in the barrel. */
  onCreate: string[];
  /** Covers the file, its Dockerfile and context, and the real paths of its mounts. */
  digest: string;
}

export interface ParsedProject {
  project: Project;
  text: string;
  ignored: string[];
}

export const PROJECT_FILE = 'cooper.yaml';
const FILES = [PROJECT_FILE, '.devcontainer/devcontainer.json', '.devcontainer.json'];

export const sha256 = (content: string | Buffer): string => createHash('sha256').update(content).digest('hex');

/** The first project file that exists, even if it cannot be read. */
export function findProjectFile(workspace: string): string | undefined {
  return FILES.map((name) => join(workspace, name)).find((file) => {
    try {
      return statNoFollow(file);
    } catch {
      // It may exist. Reading it then reports why it cannot be used.
      return true;
    }
  });
}

export function readProjectText(workspace: string, file: string): string {
  const text = readInWorkspace(workspace, file);
  if (text === undefined) throw new UserError(`${file} was removed as it was read. Try again.`);
  return text;
}

export function readProject(installation: Installation, workspace: string, file: string, text: string): ParsedProject {
  const { settings, from, ignored, mounts }: Devcontainer & { mounts: Mount[] } = file.endsWith('.json')
    ? { ...parseDevcontainer(text, file, workspace), mounts: [] }
    : parseProjectFile(text, file, installation, workspace);
  const { packages, steps, services, env, ports, hide, rules, on_create: onCreate, task_files: taskFiles } = settings;
  const image = from || packages.length + steps.length > 0 ? { packages, steps, ...(from && { from }) } : undefined;
  const build = from && 'files' in from ? from : undefined;
  const context = Object.entries(build?.files ?? {}).map(([path, bytes]) => [path, sha256(bytes)]);
  const digest = sha256(JSON.stringify([file, text, build?.dockerfile, context, mounts]));
  return {
    project: { file, image, services, env, ports, mounts, hide, taskFiles, rules, onCreate, digest },
    text,
    ignored,
  };
}

function parseProjectFile(
  text: string,
  file: string,
  installation: Installation,
  workspace: string,
): Devcontainer & { mounts: Mount[] } {
  const document = parseYaml(text, file);
  const refuse = (problem: Problem): never => {
    throw new UserError(describeProblem(file, document.lineOf(problem.path), problem));
  };
  const result = projectSchema.safeParse(document.value);
  if (!result.success) return refuse(problemsOf(result.error, keysAt)[0]!);
  const [slip] = projectSlips(result.data, document.value, workspace, installation.home);
  if (slip) refuse(slip);
  const mounts = checkMounts(result.data.mounts, installation, workspace);
  return Array.isArray(mounts) ? { settings: result.data, ignored: [], mounts } : refuse(mounts);
}
