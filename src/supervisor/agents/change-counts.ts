/** Counts each agent's changes, when a view asks. Counting a task starts a barrel, so no count is repeated for nothing. */
import { messageOf } from '../../errors.ts';
import { listAgents, type AgentView } from '../../store/agents.ts';
import { REVIEW_LABEL, type LineChanges } from '../../store/barrels.ts';
import type { Store } from '../../store/store.ts';
import type { Tasks } from '../../workspace/tasks.ts';
import type { Checkpoints } from '../checkpoints/checkpoints.ts';

const WHILE_WORKING_MS = 20_000;
/** A large workspace is counted less often, so that counting takes at most this share of the time. */
const MAX_SHARE = 0.1;

interface Parts {
  store: Store;
  tasks: Pick<Tasks, 'list' | 'changes'>;
  checkpoints: Pick<Checkpoints, 'changes'>;
  closing: AbortSignal;
}

/** Differs once files may have changed. Counting runs commands of its own, which must not cause another count. */
function stageOf({ activity, since, barrel }: AgentView): string {
  const commands = barrel?.sessions.filter(({ label }) => label !== REVIEW_LABEL) ?? [];
  return JSON.stringify([activity, since, commands.map(({ id, exitCode, screen }) => [id, exitCode, screen?.submits])]);
}

export class ChangeCounts {
  readonly #counted = new Map<string, { stage: string; freshUntil: number }>();
  #round?: Promise<void>;

  constructor(private readonly parts: Parts) {}

  /** One round runs at a time, however many views ask. */
  async update(all: boolean): Promise<void> {
    if (all) {
      await this.#round;
      this.#counted.clear();
      this.parts.store.getState().listTasks(this.parts.tasks.list());
    }
    await (this.#round ??= this.#countStale().finally(() => (this.#round = undefined)));
  }

  async #countStale(): Promise<void> {
    const { store, closing } = this.parts;
    const ids = listAgents(store.getState()).map(({ id }) => id);
    for (const id of this.#counted.keys()) if (!ids.includes(id)) this.#counted.delete(id);
    for (const id of ids) {
      const agent = listAgents(store.getState()).find((one) => one.id === id);
      if (!agent || closing.aborted || (agent.barrel && agent.barrel.state !== 'running')) continue;
      const [stage, known, startedAt] = [stageOf(agent), this.#counted.get(id), Date.now()];
      if (known?.stage === stage && (agent.activity !== 'working' || startedAt < known.freshUntil)) continue;
      await this.#count(agent);
      const freshUntil = Date.now() + Math.max(WHILE_WORKING_MS, (Date.now() - startedAt) / MAX_SHARE);
      this.#counted.set(id, { stage, freshUntil });
    }
  }

  async #count({ name, task, barrel }: AgentView): Promise<void> {
    const { store, tasks, checkpoints } = this.parts;
    const { updateTask, updateBarrel } = store.getState();
    const settle = <T extends LineChanges | null>(counting: Promise<T>): Promise<{ changes?: T; problem?: string }> =>
      counting.then(
        (changes) => ({ changes, problem: undefined }),
        (error: unknown) => ({ changes: undefined, problem: messageOf(error) }),
      );
    if (task) updateTask({ ...task, ...(await settle(tasks.changes(task))) });
    else if (barrel?.task === undefined)
      updateBarrel(name, await settle(checkpoints.changes(name, false).then((changes) => changes ?? null)));
  }
}
