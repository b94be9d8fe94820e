/** The workspace as one barrel sees it: its mounts, with the guarded paths read-only and the hidden ones masked. */
import { join, relative } from 'node:path';
import { hidingMounts, type Hiding } from '../../barrels/hiding.ts';
import { foldersOf, keyOf, type BarrelId } from '../../barrels/identity.ts';
import { sortMounts } from '../../barrels/mounts.ts';
import type { Installation } from '../../config/installation.ts';
import { isInside } from '../../files/untrusted.ts';
import type { Mount, RuntimeInfo } from '../../runtime/runtime.ts';
import type { Checkout } from '../../workspace/history/user-history.ts';
import { planWorkspace, taskSettings, type WorkspacePlan } from '../../workspace/plan.ts';
import type { UserSettings } from '../../workspace/user-settings.ts';

export interface WorkspaceView {
  /** On the host: the workspace, or the matching folder in a task's clone. */
  folder: string;
  /** Absent for a task, whose clone the host never runs anything in. */
  plan?: WorkspacePlan;
  clone?: Clone;
  /** Nothing of the workspace can be written, by the barrel or by the host on its behalf. */
  readOnly: boolean;
  userSettings: UserSettings;
  hiding: Hiding;
  masks: Mount[];
  mounts: Mount[];
}

/** A task's clone on the host, and the path at which barrels see it. */
export interface Clone {
  folder: string;
  root: string;
}

export const forbiddenPaths = ({ socket }: RuntimeInfo): string[] =>
  [socket, process.env.SSH_AUTH_SOCK].flatMap((path) => path || []);

export async function viewWorkspace(
  installation: Installation,
  info: RuntimeInfo,
  id: BarrelId,
  clone: Clone | undefined,
  hide: string[],
  readOnly = false,
): Promise<WorkspaceView> {
  const { workspace } = id;
  const folder = clone ? join(clone.folder, relative(clone.root, workspace)) : workspace;
  const hiding = { folder, workspace, globs: hide, generated: foldersOf(installation, keyOf(id)).generated };
  const [plan, masks] = await Promise.all([
    clone ? undefined : planWorkspace(installation, folder, { forbidden: forbiddenPaths(info) }),
    hidingMounts(hiding),
  ]);
  const base = plan?.mounts.map((mount) => (readOnly ? { ...mount, writable: false } : mount)) ?? [
    { source: clone!.folder, target: clone!.root, writable: true, clone: true },
  ];
  const userSettings = plan?.userSettings ?? (await taskSettings(workspace));
  return { folder, plan, clone, readOnly, userSettings, hiding, masks, mounts: withMasks(base, masks, workspace) };
}

/** Undefined for a task, in which nothing is the user's. */
export const checkoutOf = ({ folder, plan }: WorkspaceView): Checkout | undefined =>
  plan && { folder, repository: plan.repository };

/** The same barrel's view, as the workspace is now. */
export function viewAgain(
  installation: Installation,
  info: RuntimeInfo,
  id: BarrelId,
  view: WorkspaceView,
): Promise<WorkspaceView> {
  return viewWorkspace(installation, info, id, view.clone, view.hiding.globs, view.readOnly);
}

/** The mounts inside the workspace, which can be added while a barrel runs. */
export const innerMounts = ({ mounts, hiding: { workspace } }: WorkspaceView): Mount[] =>
  mounts.filter(({ target }) => target !== workspace && isInside(target, workspace));

/** A mask replaces all that lies at or below its path. A folder above one stays read-only if it was. */
function withMasks(base: Mount[], masks: Mount[], workspace: string): Mount[] {
  const readOnly = base.filter(({ writable, target }) => !writable && isInside(target, workspace));
  const hidden = masks.filter(({ writable }) => !writable);
  const parents = masks.filter(
    ({ writable, target }) => writable && !readOnly.some((other) => isInside(target, other.target)),
  );
  return sortMounts([
    ...[...parents, ...base].filter(({ target }) => !hidden.some((mask) => isInside(target, mask.target))),
    ...hidden,
  ]);
}
