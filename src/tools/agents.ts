import type { Agent } from './agent.ts';
import { claude } from './agents/claude.ts';
import { codex } from './agents/codex.ts';
import { copilot } from './agents/copilot.ts';
import { gemini } from './agents/gemini.ts';
import { opencode } from './agents/opencode.ts';

export const AGENTS: Agent[] = [claude, codex, copilot, opencode, gemini];

export const findAgent = (name: string): Agent | undefined => AGENTS.find((agent) => agent.name === name);
