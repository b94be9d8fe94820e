/** Takes over the barrels of a supervisor that died. One that cannot be guarded again is stopped. */
import { homedir } from 'node:os';
import { join } from 'node:path';
import { findAgent } from '../../agents/agents.ts';
import { abortable } from '../../async/abortable.ts';
import { allOrThrow } from '../../async/all-or-throw.ts';
import { foldersOf, REVIEW_TOOL } from '../../barrels/identity.ts';
import { fontMounts, ownMounts, sortMounts } from '../../barrels/mounts.ts';
import { loadRecord, saveRecord, type BarrelRecord } from '../../barrels/record.ts';
import type { Installation } from '../../config/installation.ts';
import { loadProject, type Project } from '../../config/project/project.ts';
import type { Credentials, NamedSecret } from '../../credentials/credentials.ts';
import { messageOf } from '../../errors.ts';
import { LANGUAGES } from '../../languages/languages.ts';
import type { RunningBarrel, Runtime } from '../../runtime/runtime.ts';
import { formerStateRoot } from '../../state/folders.ts';
import type { Store } from '../../store/store.ts';
import type { Tasks } from '../../workspace/tasks.ts';
import type { Exposures } from '../host/exposures.ts';
import type { BarrelFiles } from './barrel-files.ts';
import type { Barrel } from './barrel.ts';
import type { Fleet } from './fleet.ts';
import type { Providers } from './providers.ts';
import { viewWorkspace, type WorkspaceView } from './workspace-view.ts';

interface Parts {
  installation: Installation;
  store: Store;
  runtime: Runtime;
  fleet: Fleet;
  files: Pick<BarrelFiles, 'refresh'>;
  tasks: Pick<Tasks, 'open'>;
  credentials: Pick<Credentials, 'secretsFor' | 'placeholderFor'>;
  providers: Providers;
  exposures: Pick<Exposures, 'open'>;
  closing: AbortSignal;
  useProject(workspace: string, project: Project | undefined): void;
  alert(barrel: string, text: string): void;
}

/** Returns how many stay. It rejects if a barrel can be neither guarded nor stopped. */
export async function adoptBarrels(parts: Parts): Promise<number> {
  const { fleet, runtime, alert } = parts;
  const adopt = async (running: RunningBarrel): Promise<void> => {
    if (running.tool === REVIEW_TOOL) return runtime.stopBarrel(running, { kill: true });
    let barrel: Barrel;
    try {
      barrel = await guardAgain(parts, running);
    } catch (error) {
      const added = fleet.find(running);
      await (added ? fleet.end(added, { kill: true }) : runtime.stopBarrel(running, { kill: true }));
      return alert(running.name, `This barrel could not be adopted, and was stopped. ${messageOf(error)}`);
    }
    await restoreAccess(parts, barrel);
  };
  await allOrThrow((await runtime.adoptBarrels()).map(adopt));
  return fleet.all().length;
}

async function guardAgain(parts: Parts, running: RunningBarrel): Promise<Barrel> {
  const { installation, runtime, fleet, files, tasks, closing } = parts;
  const { workspace, task, specHash } = running;
  const stored = loadRecord(installation, running, specHash);
  // Rules follow the user's consent as it is now, as they do for a barrel that was started.
  const { project } = loadProject(installation, workspace);
  const clone = task === undefined ? undefined : await tasks.open({ workspace, name: task }, closing);
  const view = await viewWorkspace(
    installation,
    runtime.info,
    running,
    clone,
    (stored ?? project)?.hide ?? [],
    stored?.readOnly,
  );
  const record = stored ?? rebuildRecord(parts, running, view, project);
  if (!stored) saveRecord(installation, record);
  const barrel = await fleet.adopt(record, running, view);
  parts.useProject(workspace, project);
  await files.refresh(barrel);
  return barrel;
}

/** Its secrets and exposed ports. They are no guards, so a failure is reported and the barrel goes on. */
async function restoreAccess(parts: Parts, barrel: Barrel): Promise<void> {
  const { store, credentials, providers, exposures, closing, alert } = parts;
  const { name, tool } = barrel.running;
  const report = (what: string) => (error: unknown) =>
    void (closing.aborted || alert(name, `The barrel was adopted without ${what}. ${messageOf(error)}`));
  for (const { port, hostPort } of barrel.record.exposures)
    await exposures.open(name, port, hostPort, { by: 'policy', lasting: true }).catch(report(`its port ${port}`));
  // Earlier versions made the placeholder of a `from_command` from its value, and a running agent may have that one.
  const asReleased = (secret: NamedSecret): NamedSecret[] =>
    secret.renewed && secret.value
      ? [{ ...secret, placeholder: credentials.placeholderFor(secret.env, secret.value) }]
      : [];
  // A key that only `cooper cli` had comes back when that command rejoins.
  const ofSupervisor = async (): Promise<NamedSecret[]> => {
    await providers.apply(barrel);
    const provider = await providers.chooseAgain(barrel, {});
    const secrets = await credentials.secretsFor(store.getState().config, findAgent(tool), {}, provider?.plan.withheld);
    return [...secrets.flatMap(asReleased), ...secrets, ...(provider?.secrets ?? [])];
  };
  await abortable(ofSupervisor(), closing).then((secrets) => (barrel.secrets = secrets), report('its secrets'));
}

/** Version 0.1 stored no mounts, so they are worked out again. Every language counts: too many is harmless. */
function rebuildRecord(parts: Parts, running: RunningBarrel, view: WorkspaceView, project?: Project): BarrelRecord {
  const { installation, store, runtime } = parts;
  const { config } = store.getState();
  const { key, workspace, tool, task, specHash } = running;
  const agent = findAgent(tool);
  const shared = {
    state: agent && (config.agent_state === 'shared' ? homedir() : formerStateRoot(installation, agent)),
    cache: join(installation.home, 'cache'),
  };
  const mounts = sortMounts([
    ...ownMounts(shared, agent, LANGUAGES, foldersOf(installation, key), { images: false }),
    ...fontMounts(installation, config, runtime.info),
    ...(project?.mounts ?? []),
    ...view.mounts,
  ]);
  const fromProject = { hide: view.hiding.globs, env: project?.env ?? {}, exposures: project?.ports ?? [] };
  return { workspace, tool, task, specHash, startedAt: Date.now(), mounts, ...fromProject };
}
