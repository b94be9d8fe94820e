/** Has a project's state folders ready before a barrel gets them, and removes them when the user asks. */
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Agent } from '../../agents/agent.ts';
import { AGENTS, findAgent } from '../../agents/agents.ts';
import { KeyedLock } from '../../async/keyed-lock.ts';
import type { BarrelId } from '../../barrels/identity.ts';
import { knownBarrels } from '../../barrels/record.ts';
import type { Installation } from '../../config/installation.ts';
import type { Updates } from '../../control/schema.ts';
import { messageOf, UserError } from '../../errors.ts';
import { removeTree } from '../../files/remove.ts';
import { isInside } from '../../files/untrusted.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import { formerStateRoot, ownerOf, projectFolders } from '../../state/folders.ts';
import { runMigration } from '../../state/migration/run.ts';
import { claimProject, knownProjects } from '../../state/project-record.ts';
import type { Store } from '../../store/store.ts';
import { printable } from '../../text/printable.ts';
import { isBusy } from './barrel.ts';
import type { Fleet } from './fleet.ts';

interface Parts {
  installation: Installation;
  store: Store;
  runtime: Pick<Runtime, 'info' | 'readVolume' | 'removeData'>;
  fleet: Pick<Fleet, 'all' | 'end' | 'stopWhere'>;
}

type Options = Partial<Pick<Updates, 'progress' | 'note'>> & { signal: AbortSignal };

export class ProjectState {
  readonly #lock = new KeyedLock();

  constructor(private readonly parts: Parts) {}

  /** Call it before anything reads or makes the project's state. That an agent's folder exists says that it is ready. */
  prepare(id: BarrelId, options: Options): Promise<void> {
    const { installation, store } = this.parts;
    return this.#lock.withLock(id.workspace, async () => {
      const movedFrom = claimProject(installation, id.workspace);
      if (movedFrom) options.note?.(`This folder was ${printable(movedFrom)}. Its agents' history came along.`);
      const agent = findAgent(id.tool);
      if (!agent || store.getState().config.agent_state === 'shared') return;
      const root = join(projectFolders(installation, id.workspace).state, agent.name);
      if (existsSync(root)) return;
      if (!this.#mayHaveFormerState(agent)) mkdirSync(root, { mode: 0o700 });
      else if (await this.#stopFormerBarrels(agent, id)) await this.#migrate(agent, id.workspace, root, options);
    });
  }

  /** Removes one agent's state in a project, or with no `tool` every agent's and the caches. Its barrels stop. */
  forget(workspace: string, tool?: string): Promise<void> {
    const { installation, runtime, fleet } = this.parts;
    const { state, cache } = projectFolders(installation, workspace);
    const agents = AGENTS.filter(({ name }) => name === (tool ?? name));
    const stop = (): Promise<void> =>
      fleet.stopWhere((id) => id.workspace === workspace && id.tool === (tool ?? id.tool));
    // The first stop interrupts a migration that holds the lock, and the second a start that came meanwhile.
    const remove = async (): Promise<void> => {
      await stop();
      for (const folder of [...agents.map(({ name }) => join(state, name)), ...(tool ? [] : [cache, state])]) {
        await runtime.removeData({ key: ownerOf(folder) });
        await removeTree(folder);
      }
      // An empty folder keeps the former state from being brought over again.
      for (const agent of agents.filter((one) => existsSync(workspace) && this.#mayHaveFormerState(one)))
        mkdirSync(join(state, agent.name), { recursive: true, mode: 0o700 });
    };
    return stop().then(() => this.#lock.withLock(workspace, remove));
  }

  /** On a remote engine the content is in volumes, but the folders were made here all the same. */
  #mayHaveFormerState(agent: Agent): boolean {
    return agent.state.some((folder) => existsSync(join(formerStateRoot(this.parts.installation, agent), folder)));
  }

  /**
   * An adopted barrel of version 0.1 still writes the former state, and could swap a file for a link as it is read.
   * Returns false if `id` itself is such a barrel and in use, so that it goes on as it is.
   */
  async #stopFormerBarrels(agent: Agent, { workspace, task }: BarrelId): Promise<boolean> {
    const { installation, store, fleet, runtime } = this.parts;
    const former = formerStateRoot(installation, agent);
    const barrels = fleet.all().filter(({ record }) => record.mounts.some(({ source }) => isInside(source, former)));
    const busy = barrels.filter((barrel) => isBusy(store, barrel));
    const isMeant = (id: BarrelId): boolean =>
      id.workspace === workspace && (id.task === task || (runtime.info.remote && task === undefined));
    if (busy.some(({ record }) => isMeant(record))) return false;
    if (busy.length > 0)
      throw new UserError(
        `${busy[0]!.running.name} was started by an earlier Cooper, and still has ${agent.title}'s history of every project. ` +
          'Let its command finish, or stop it in the Containers tab. Then run this command again.',
      );
    for (const barrel of barrels) await fleet.end(barrel);
    return true;
  }

  async #migrate(agent: Agent, workspace: string, to: string, { signal, progress, note }: Options): Promise<void> {
    const { installation, runtime } = this.parts;
    const from = formerStateRoot(installation, agent);
    const barrels = knownBarrels(installation);
    const workspaces = [...new Set([...barrels, ...knownProjects(installation)].map((one) => one.workspace))];
    const hadBarrel = barrels.some(
      (one) => one.workspace === workspace && one.writable.some((folder) => isInside(folder, from)),
    );
    progress?.(`Bringing over this project's history of ${agent.title}`);
    const request = { from, to, workspace, workspaces, hadBarrel };
    const { conversations, notes } = await runMigration(runtime, agent, request, signal).catch((error: unknown) => {
      signal.throwIfAborted();
      throw new UserError(
        `This project's history could not be copied from ${from}, which is unchanged: ${printable(messageOf(error))}\n` +
          `Correct that and run the command again, or make the folder ${to} to start with no history.`,
      );
    });
    if (conversations > 0)
      note?.(`Each project now has its own history of ${agent.title}. This one's came over from ${from}.`);
    for (const text of notes) note?.(printable(text));
  }
}
