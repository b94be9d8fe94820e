import type { Agent } from './agent.ts';
import { claude } from './claude.ts';
import { codex } from './codex.ts';
import { copilot } from './copilot.ts';
import { gemini } from './gemini.ts';
import { opencode } from './opencode.ts';

export const AGENTS: Agent[] = [claude, codex, copilot, opencode, gemini];

export const findAgent = (name: string): Agent | undefined => AGENTS.find((agent) => agent.name === name);
