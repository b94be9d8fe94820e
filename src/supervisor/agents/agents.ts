/** What each agent is doing, and the requests with which a view looks at one or steers it. */
import type { AgentRequest, AgentResults } from '../../control/requests/agents.ts';
import type { Handlers } from '../../control/server.ts';
import { UserError } from '../../errors.ts';
import { listAgents, type AgentView } from '../../store/agents.ts';
import type { Store } from '../../store/store.ts';
import { printable } from '../../text/printable.ts';
import type { Tasks } from '../../workspace/tasks.ts';
import type { Checkpoints } from '../checkpoints/checkpoints.ts';
import type { HelperChannels } from '../link/helper-channels.ts';
import type { Turns } from '../turns/turns.ts';
import { trackActivities, type Activities } from './activities.ts';
import { ChangeCounts } from './change-counts.ts';
import { sendFollowUp } from './follow-up.ts';
import { readScreen } from './screens.ts';

interface Parts {
  store: Store;
  tasks: Pick<Tasks, 'list' | 'changes' | 'diff'>;
  helpers: Pick<HelperChannels, 'readScreen' | 'submit'>;
  turns: Pick<Turns, 'on' | 'off'>;
  checkpoints: Pick<Checkpoints, 'changes'>;
  closing: AbortSignal;
}

export class Agents {
  readonly handlers: Handlers<AgentRequest | 'task-refresh'>;
  #activities?: Activities;

  constructor(private readonly parts: Parts) {
    const { store, helpers } = parts;
    const counts = new ChangeCounts(parts);
    this.handlers = {
      agents: () => listAgents(store.getState()),
      'agent-changes': () => counts.update(),
      'task-refresh': () => counts.recount(),
      'agent-screen': async ({ id }) => readScreen(helpers, this.#find(id)),
      'agent-diff': async ({ id }) => this.#diff(this.#find(id)),
      'agent-send': async ({ id, text }) =>
        sendFollowUp(helpers, this.#find(id), { text, dismiss: this.#activities!.showsDialog(id) }),
    };
  }

  async start(): Promise<void> {
    this.#activities = trackActivities(this.parts.store, this.parts.turns);
  }

  async close(): Promise<void> {
    this.#activities?.stop();
  }

  #find(id: string): AgentView {
    const agent = listAgents(this.parts.store.getState()).find((one) => one.id === id);
    if (!agent) throw new UserError(`${printable(id)} is no longer running.`);
    return agent;
  }

  async #diff({ name, workspace, task, barrel }: AgentView): Promise<AgentResults['agent-diff']> {
    const taskName = task?.name ?? barrel?.task;
    if (taskName !== undefined) {
      const { patch, notes } = await this.parts.tasks.diff({ workspace, name: taskName });
      return { patch: patch.toString(), notes };
    }
    const changes = await this.parts.checkpoints.changes(name, true);
    if (!changes)
      throw new UserError(`${name} has no checkpoint to compare with. One is taken when an agent starts there.`);
    return { patch: changes.patch ?? '', notes: [] };
  }
}
