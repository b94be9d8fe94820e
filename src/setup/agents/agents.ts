import type { Agent } from '../../agents/agent.ts';
import type { Setup } from '../setup.ts';
import { claude } from './claude.ts';
import { codex } from './codex.ts';
import { copilot } from './copilot.ts';
import { gemini } from './gemini.ts';
import { opencode } from './opencode.ts';

/** None of them copies a login, a conversation, or a model provider, which src/providers brings. */
const COLLECTORS: Record<string, (setup: Setup, agent: Agent) => void> = { claude, codex, copilot, gemini, opencode };

export const collectAgent = (setup: Setup, agent: Agent): void => COLLECTORS[agent.name]?.(setup, agent);
