/** Brings a folder's barrel up to date, and starts it if need be. */
import { storedTokens } from '../../credentials/logins.ts';
import type { Environment } from '../../barrels/environment.ts';
import { REVIEW_TOOL, type BarrelId } from '../../barrels/identity.ts';
import { stateRoot } from '../../barrels/mounts.ts';
import { loadProject } from '../../config/project/project.ts';
import { messageOf, UserError } from '../../errors.ts';
import { fingerprint } from '../../text/fingerprint.ts';
import { findAgent } from '../../agents/agents.ts';
import { recordBuilt, softwareFor } from '../../tools/software.ts';
import { buildOptions } from '../../tools/upstream.ts';
import { blueprintOf, viewOf, type Blueprint } from './barrel-plan.ts';
import type { Updates } from '../../control/client.ts';
import type { Barrel } from './fleet.ts';
import type { NamedSecret } from '../../credentials/credentials.ts';
import { refuseImageNeeds, setUpProject } from './project-setup.ts';
import type { Stack } from '../stack.ts';

/** On a remote engine every workspace is a task. */
const REMOTE_TASK = 'remote';

export class Opener {
  constructor(private readonly stack: Stack) {}

  /** The barrel, running. `visit` is entered in it before any other caller can find it idle. */
  async ensure(wanted: BarrelId, caller: Environment, visit: string[], updates: Updates = {}): Promise<Barrel> {
    const { fleet, runtime, tasks, keys, store } = this.stack;
    const place = { ...wanted, task: wanted.task ?? (runtime.info.remote ? REMOTE_TASK : undefined) };
    if (place.task !== wanted.task)
      updates.note?.(
        `The engine is remote, so this is the task "${REMOTE_TASK}". Bring its work here with \`cooper apply ${REMOTE_TASK}\`.`,
      );
    const task = place.task === undefined ? undefined : { workspace: place.workspace, name: place.task };
    const clone = task && (await tasks.open(task));
    const [blueprint, secrets] = await Promise.all([
      this.#blueprint(place, clone, updates),
      place.tool === REVIEW_TOOL ? [] : keys.secretsFor(store.getState().config, findAgent(place.tool), caller),
    ]);
    this.#learnCredentials(place.tool, secrets);
    const barrel = await fleet.inTurn(place, async () => {
      const found = await this.#reuse(blueprint, updates);
      const running = found ?? (await fleet.start(blueprint, secrets, (text) => updates.progress?.(text)));
      running.visits.add(visit);
      if (!found) blueprint.view.plan?.notes.forEach((text) => updates.note?.(text));
      return running;
    });
    await this.addSecrets(barrel, secrets);
    if (task && place.tool !== REVIEW_TOOL) await tasks.populate(task);
    if (blueprint.view.project)
      await fleet.inTurn(place, () => setUpProject(this.stack, barrel, blueprint, caller, updates));
    return barrel;
  }

  /** Another terminal may have given this barrel another key for the same variable, which goes on working. */
  async addSecrets(barrel: Barrel, secrets: NamedSecret[]): Promise<void> {
    const older = barrel.secrets.filter((old) => !secrets.some(({ placeholder }) => placeholder === old.placeholder));
    barrel.secrets = [...older, ...secrets].slice(-100);
    await this.stack.sync();
  }

  async #blueprint(
    place: BarrelId,
    clone: { folder: string; root: string } | undefined,
    { progress, note }: Updates,
  ): Promise<Blueprint> {
    const { installation, store, runtime } = this.stack;
    const { config } = store.getState();
    const project = place.tool === REVIEW_TOOL ? undefined : loadProject(installation, place.workspace).project;
    if (place.tool !== REVIEW_TOOL) this.stack.useProject(place.workspace, project);
    if (!runtime.info.images) refuseImageNeeds(project);
    const tool = place.tool === REVIEW_TOOL ? 'shell' : place.tool;
    const chosen = await softwareFor(installation, config, tool, runtime.info, { warn: (text) => note?.(text) });
    const software = { ...chosen, project: project?.image };
    const options = buildOptions(installation, config, (text) => progress?.(text));
    const prepared = await runtime.prepare(software, { ...options, signal: this.stack.closing });
    await recordBuilt(installation, chosen);
    if (prepared.built.length > 0) void this.stack.reportVersions();

    // The workspace is looked at last, since a build can take minutes.
    if (project?.mounts.length && loadProject(installation, place.workspace).project?.digest !== project.digest) {
      throw new UserError(`${project.file}, or a path that it mounts, changed as the barrel was prepared. Try again.`);
    }
    const view = await viewOf(installation, runtime.info, place, clone, project);
    return blueprintOf(installation, config, runtime.info, place, view, software, prepared);
  }

  async #reuse({ place, spec, view, guards }: Blueprint, { note }: Updates): Promise<Barrel | undefined> {
    const { fleet, store } = this.stack;
    const barrel = fleet.at(place);
    if (!barrel) return undefined;
    const sessions = store.getState().barrels.find(({ name }) => name === barrel.running.name)?.sessions ?? [];
    const busy = barrel.visits.size > 0 || sessions.some(({ exitCode }) => exitCode === undefined);
    const outdated = barrel.running.specHash !== spec.specHash;
    if (!barrel.stopping && (busy || !outdated) && (await this.stack.runtime.isRunning(barrel.running))) {
      try {
        await barrel.guard.follow(view, guards);
        barrel.view = view;
        if (outdated) note?.('This barrel is in use, so changes to its image, mounts or limits wait until it is idle.');
        return barrel;
      } catch (error) {
        if (busy)
          throw new UserError(
            `New files in the workspace could not be guarded (${messageOf(error)}). Restart the barrel in the Containers tab.`,
          );
      }
    }
    await fleet.stop(barrel);
    return undefined;
  }

  /** Before an agent has ever run, what its login files hold can only be the user's. Shared files are the host's. */
  #learnCredentials(tool: string, secrets: NamedSecret[]): void {
    const { installation, store, keys } = this.stack;
    const { config } = store.getState();
    const agent = findAgent(tool);
    if (!agent) return;
    const trusted = !keys.isSignedIn(tool) || config.agent_state === 'shared';
    const tokens = trusted ? storedTokens(agent, stateRoot(installation, config, agent)) : [];
    const hasKey = secrets.some(({ env }) => agent.credentials.some((credential) => credential.env === env));
    if (hasKey || tokens.length > 0) keys.remember(tool, tokens.map(fingerprint));
  }
}
