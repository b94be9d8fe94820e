/** Where a project's agents keep their state, and its barrels their caches. No two projects share any of it. */
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Agent } from '../agents/agent.ts';
import { shortHash, type Installation } from '../config/installation.ts';
import type { Config } from '../config/schema.ts';

/** A project is a workspace, with its tasks. */
export function projectFolders({ home }: Installation, workspace: string): { state: string; cache: string } {
  const key = shortHash(`project\0${workspace}`, 12);
  return { state: join(home, 'state', key), cache: join(home, 'cache', key) };
}

/** The host's folder that holds an agent's state for a project, laid out like a home folder. */
export const stateRoot = (installation: Installation, config: Config, agent: Agent, workspace: string): string =>
  config.agent_state === 'shared' ? homedir() : join(projectFolders(installation, workspace).state, agent.name);

/** Where version 0.1 kept an agent's state, for all projects together. */
export const formerStateRoot = ({ home }: Installation, agent: Agent): string => join(home, 'state', agent.name);

/** The key under which a runtime keeps what is mounted from a state root or a project's cache folder. */
export const ownerOf = (folder: string): string => `folder-${shortHash(folder, 12)}`;
