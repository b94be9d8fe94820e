/** What the Containers tab, `cooper ls` and the phone list: each of the user's barrels, and each task that has none. */
import type { Activity, BarrelView, LineChanges, SessionView, TaskView } from './barrels.ts';
import type { State } from './store.ts';

export interface AgentView {
  /** What requests name it by. For a barrel it is the barrel's name. */
  id: string;
  /** The barrel's name, or the task's if it has no barrel. */
  name: string;
  workspace: string;
  activity: Activity;
  /** When that began. */
  since?: number;
  barrel?: BarrelView;
  task?: TaskView;
  /** Absent until they have been counted. Null where there is nothing to compare with. */
  changes?: LineChanges | null;
  /** Why they could not be counted. */
  problem?: string;
  tokens?: State['tokens'][string];
}

/** The lines are printable. Where there is no screen to show, `note` says why. */
export interface AgentScreen {
  lines: string[];
  note?: string;
}

export const isRunning = ({ exitCode }: SessionView): boolean => exitCode === undefined;

/** Leaves out Cooper's own. */
export const usersBarrels = (barrels: BarrelView[]): BarrelView[] => barrels.filter(({ reviews }) => !reviews);

/** The session that stands for a barrel: its agent, or else a command with a screen. One that runs comes first. */
export function mainSession({ tool, sessions }: BarrelView): SessionView | undefined {
  const withScreen = sessions.filter(({ screen }) => screen !== null);
  const agents = withScreen.filter(({ label }) => label === tool);
  return agents.findLast(isRunning) ?? agents.at(-1) ?? withScreen.findLast(isRunning) ?? withScreen.at(-1);
}

export function listAgents({ barrels, tasks, tokens }: Pick<State, 'barrels' | 'tasks' | 'tokens'>): AgentView[] {
  const running = usersBarrels(barrels).map((barrel): AgentView => {
    const { name, workspace, activity = 'idle', activitySince: since = barrel.startedAt } = barrel;
    const task = tasks.find((task) => task.name === barrel.task && task.workspace === workspace);
    const { changes, problem } = task ?? barrel;
    return { id: name, name, workspace, activity, since, barrel, task, changes, problem, tokens: tokens[name] };
  });
  const stopped = tasks
    .filter((task) => !running.some((agent) => agent.task === task))
    .map((task): AgentView => {
      const { name, workspace, changes, problem } = task;
      return { id: `${name} in ${workspace}`, name, workspace, activity: 'idle', task, changes, problem };
    });
  return [...running, ...stopped];
}
