/** The API's requests for listing and steering agents. */
import * as z from 'zod';
import type { AgentScreen, AgentView } from '../../store/agents.ts';
import { request } from './request.ts';

/** An `AgentView`'s. */
const id = z.string();

export const agentRequests = [
  /** Returns at once, with the changes as they were last counted. */
  request('agents', {}),
  /** Counts the changes that may be out of date. It is cheap to repeat while a list is on show. */
  request('agent-changes', {}),
  /** Reads the screen, which the agent does not notice. */
  request('agent-screen', { id }),
  /** A task's diff counts as seen, as with `task-diff`. */
  request('agent-diff', { id }),
  /** Pastes a follow-up into the running agent, and presses Enter. */
  request('agent-send', { id, text: z.string() }),
] as const;

export interface AgentResults {
  agents: AgentView[];
  'agent-screen': AgentScreen;
  /** The patch is as git wrote it, and not yet printable. The notes are. */
  'agent-diff': { patch: string; notes: string[] };
}

export type AgentRequest = z.infer<(typeof agentRequests)[number]>['type'];
