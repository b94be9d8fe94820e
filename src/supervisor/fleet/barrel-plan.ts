/** Works out what a barrel should be made of, from the settings, the project file and the workspace. */
import { join, relative } from 'node:path';
import { hidingMounts, type Hiding } from '../../barrels/hiding.ts';
import { foldersOf, keyOf, nameOf, REVIEW_TOOL, type BarrelFolders, type BarrelId } from '../../barrels/identity.ts';
import { fontMounts, sortMounts, ownMounts } from '../../barrels/mounts.ts';
import { bytesOf } from '../../config/fields.ts';
import { shortHash, type Installation } from '../../config/installation.ts';
import type { Project } from '../../config/project/project.ts';
import type { Config } from '../../config/schema.ts';
import { UserError } from '../../errors.ts';
import { isInside } from '../../files/untrusted.ts';
import type { BarrelSpec, Mount, Prepared, RuntimeInfo, Software } from '../../runtime/runtime.ts';
import { VERSION } from '../../version.ts';
import { gitIdentity, planWorkspace, type WorkspacePlan } from '../../workspace/plan.ts';

/** The workspace as one barrel sees it. */
export interface View {
  /** On the host: the workspace, or its place in a task's clone. */
  folder: string;
  clone?: Mount;
  /** Absent for a task, whose clone the host never runs anything in. */
  plan?: WorkspacePlan;
  hiding: Hiding;
  covers: Mount[];
  project?: Project;
}

export interface Blueprint {
  place: BarrelId;
  view: View;
  folders: BarrelFolders;
  spec: BarrelSpec;
  own: Mount[];
  /** Those inside the workspace, which can be added while it runs. */
  guards: Mount[];
  gitConfig(): Promise<string>;
}

export const forbiddenPaths = ({ socket }: RuntimeInfo): string[] =>
  [socket, process.env.SSH_AUTH_SOCK].flatMap((path) => path || []);

export async function viewOf(
  installation: Installation,
  info: RuntimeInfo,
  place: BarrelId,
  task?: { folder: string; root: string },
  project?: Project,
): Promise<View> {
  if (info.remote && project && project.mounts.length + project.hide.length > 0) {
    throw new UserError(
      `${project.file} has mounts or hide, which a remote engine cannot honour. Remove them, or use a local engine.`,
    );
  }
  const clone = task && { source: task.folder, target: task.root, writable: true, clone: true };
  const folder = task ? join(task.folder, relative(task.root, place.workspace)) : place.workspace;
  const hiding = {
    folder,
    workspace: place.workspace,
    globs: project?.hide ?? [],
    generated: foldersOf(installation, keyOf(place)).generated,
  };
  const [plan, covers] = await Promise.all([
    clone ? undefined : planWorkspace(installation, folder, { forbidden: forbiddenPaths(info) }),
    hidingMounts(hiding),
  ]);
  return { folder, clone, plan, hiding, covers, project };
}

/** A cover replaces all that lies at or below its path. A folder above one stays read-only if it was. */
export function workspaceMounts({ clone, plan, covers, hiding }: View): Mount[] {
  const base = plan?.mounts ?? [clone!];
  const readOnly = base.filter(({ writable, target }) => !writable && isInside(target, hiding.workspace));
  const hidden = covers.filter(({ writable }) => !writable);
  const pins = covers.filter(
    ({ writable, target }) => writable && !readOnly.some((other) => isInside(target, other.target)),
  );
  return sortMounts([
    ...[...pins, ...base].filter(({ target }) => !hidden.some((cover) => isInside(target, cover.target))),
    ...hidden,
  ]);
}

export function blueprintOf(
  installation: Installation,
  config: Config,
  info: RuntimeInfo,
  place: BarrelId,
  view: View,
  software: Software,
  prepared: Prepared,
): Blueprint {
  const key = keyOf(place);
  const folders = foldersOf(installation, key);
  const own = ownMounts(installation, config, software, folders);
  const inWorkspace = workspaceMounts(view);
  const guards = inWorkspace.filter(({ target }) => target !== place.workspace && isInside(target, place.workspace));
  const fixed = [
    ...own,
    ...fontMounts(installation, config, info),
    ...(view.project?.mounts ?? []),
    ...inWorkspace.filter((mount) => !guards.includes(mount)),
  ];
  const makeUp = {
    prepared: { ...prepared, built: [] },
    services: view.project?.services ?? {},
    limits: {
      cpus: config.barrel_cpus,
      memory: bytesOf(config.barrel_memory),
      pids: config.barrel_pids,
      shm: bytesOf(config.barrel_shm_size),
    },
    ociRuntime: config.oci_runtime,
    // A custom tool may be any agent.
    nestedSandbox:
      place.tool !== REVIEW_TOOL && (software.agent?.agent.nestedSandbox ?? software.customFolder !== undefined),
  };
  const specHash = shortHash(JSON.stringify([VERSION, makeUp, fixed, view.hiding.globs, config.proxy_port]), 16);
  return {
    place,
    view,
    folders,
    own,
    guards,
    spec: {
      ...place,
      ...makeUp,
      key,
      specHash,
      name: nameOf(place),
      generated: folders.generated,
      mounts: sortMounts([...fixed, ...guards]),
    },
    gitConfig: async () => view.plan?.gitConfig ?? gitIdentity(place.workspace),
  };
}
