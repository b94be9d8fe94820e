/** Counts each agent's changes, when a view asks. Counting a task starts a barrel, so no count is repeated for nothing. */
import { messageOf } from '../../errors.ts';
import { listAgents, type AgentView } from '../../store/agents.ts';
import { REVIEW_LABEL, type LineChanges } from '../../store/barrels.ts';
import type { Store } from '../../store/store.ts';
import type { Tasks } from '../../workspace/tasks.ts';
import type { Checkpoints } from '../checkpoints/checkpoints.ts';

const FRESH_MS = 15_000;
/** A large workspace is counted less often, so that counting takes at most this share of the time. */
const MAX_SHARE = 0.1;

interface Parts {
  store: Store;
  tasks: Pick<Tasks, 'list' | 'changes'>;
  checkpoints: Pick<Checkpoints, 'changes'>;
  closing: AbortSignal;
}

/** Differs once files may have changed. Counting runs commands of its own, which must not cause another count. */
function stageOf({ activity, barrel }: AgentView): string {
  const commands = barrel?.sessions.filter(({ label }) => label !== REVIEW_LABEL) ?? [];
  return JSON.stringify([activity, commands.map(({ id, exitCode, screen }) => [id, exitCode, screen?.submits])]);
}

const outcomeOf = <T extends LineChanges | null>(counting: Promise<T>): Promise<{ changes?: T; problem?: string }> =>
  counting.then(
    (changes) => ({ changes, problem: undefined }),
    (error: unknown) => ({ changes: undefined, problem: messageOf(error) }),
  );

export class ChangeCounts {
  readonly #counted = new Map<string, { stage: string; freshUntil: number }>();
  #round?: Promise<void>;

  constructor(private readonly parts: Parts) {
    // A command may start and end between two rounds.
    parts.store.subscribe((state, before) => {
      if (this.#counted.size === 0 || state.barrels === before.barrels) return;
      const stages = new Map(listAgents(state).map((agent) => [agent.id, stageOf(agent)]));
      for (const [id, { stage }] of this.#counted) if (stages.get(id) !== stage) this.#counted.delete(id);
    });
  }

  /** One round runs at a time, however many views ask. */
  update(): Promise<void> {
    return (this.#round ??= this.#countStale().finally(() => (this.#round = undefined)));
  }

  /** Lists the tasks again, and counts everything. */
  async recount(): Promise<void> {
    await this.#round;
    this.#counted.clear();
    this.parts.store.getState().listTasks(this.parts.tasks.list());
    await this.update();
  }

  async #countStale(): Promise<void> {
    const { store, closing } = this.parts;
    for (const { id } of listAgents(store.getState())) {
      const agent = listAgents(store.getState()).find((one) => one.id === id);
      if (!agent || closing.aborted || !this.#isStale(agent)) continue;
      const [entry, startedAt] = [{ stage: stageOf(agent), freshUntil: 0 }, Date.now()];
      this.#counted.set(id, entry);
      await this.#count(agent);
      entry.freshUntil = Date.now() + Math.max(FRESH_MS, (Date.now() - startedAt) / MAX_SHARE);
    }
  }

  /** Only its own barrels write a task's clone. Anything may write a plain workspace. */
  #isStale({ id, task, barrel, activity }: AgentView): boolean {
    if (barrel && (barrel.state !== 'running' || (barrel.task !== undefined && !task))) return false;
    const known = this.#counted.get(id);
    return !known || ((!task || activity === 'working') && Date.now() >= known.freshUntil);
  }

  async #count({ name, task }: AgentView): Promise<void> {
    const { store, tasks, checkpoints } = this.parts;
    const { updateTask, updateBarrel } = store.getState();
    if (task) updateTask({ ...task, ...(await outcomeOf(tasks.changes(task))) });
    else updateBarrel(name, await outcomeOf(checkpoints.changes(name, false).then((changes) => changes ?? null)));
  }
}
