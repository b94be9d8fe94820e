import type { Agent } from './agent.ts';
import { claude } from './agents/claude.ts';

export const AGENTS: Agent[] = [claude];

export const findAgent = (name: string): Agent | undefined => AGENTS.find((agent) => agent.name === name);
