/** The API's requests for listing and steering agents. */
import * as z from 'zod';
import type { AgentView } from '../../store/agents.ts';
import { request } from './request.ts';

/** An `AgentView`'s. */
const id = z.string();

export const agentRequests = [
  /** Returns at once, with the changes as they were last counted. */
  request('agents', {}),
  /** Counts the changes that may be out of date, or `all`. It is cheap to repeat while a list is on show. */
  request('agent-changes', { all: z.boolean().optional() }),
  /** Reads the screen, which the agent does not notice. */
  request('agent-screen', { id }),
  /** A task's diff counts as seen, as with `task-diff`. */
  request('agent-diff', { id }),
  /** Pastes a follow-up into the running agent, and presses Enter. */
  request('agent-send', { id, text: z.string() }),
] as const;

export interface AgentResults {
  agents: AgentView[];
  /** The lines are printable. Where there is no screen to show, `note` says why. */
  'agent-screen': { lines: string[]; note?: string };
  /** The patch is as git wrote it, and not yet printable. The notes are. */
  'agent-diff': { patch: string; notes: string[] };
}

export type AgentRequest = z.infer<(typeof agentRequests)[number]>['type'];
