/** What a name on the command line means. */
import { suggestion } from '../config/problems.ts';
import { UserError } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import type { AgentView } from '../store/agents.ts';
import { printable } from '../text/printable.ts';

/**
 * A barrel's name, a task's, a barrel's as the panel shortens it, or the tool of a barrel of `folder`, in that order.
 * A task may have several barrels. Where folders have a task of the same name, `folder` must decide.
 */
export function agentsNamed(agents: AgentView[], typed: string, folder: string): AgentView[] {
  const isHere = ({ workspace }: AgentView): boolean => isInside(folder, workspace);
  const meanings: ((agent: AgentView) => boolean)[] = [
    ({ barrel }) => barrel?.name === typed,
    ({ barrel, task }) => (barrel?.task ?? task?.name) === typed,
    ({ barrel }) => barrel?.name === `barrel-${typed}`,
    (agent) => agent.barrel?.tool === typed && agent.barrel.task === undefined && isHere(agent),
  ];
  const found = meanings.map((means) => agents.filter(means)).find(({ length }) => length > 0);
  if (!found) {
    const names = agents.flatMap(({ name, task }) => [name, ...(task ? [task.name] : [])]);
    throw new UserError(
      printable(`No barrel or task is named "${typed}".${suggestion(typed, names)} \`cooper ls\` lists them.`),
    );
  }
  if (new Set(found.map(({ workspace }) => workspace)).size === 1) return found;
  const nearest = found.filter(isHere).sort((one, other) => other.workspace.length - one.workspace.length)[0];
  if (nearest) return found.filter(({ workspace }) => workspace === nearest.workspace);
  const choices = found.map(({ id }) => id).join(', ');
  throw new UserError(
    printable(`Several folders have "${typed}": ${choices}. Name a barrel, or run this in its folder.`),
  );
}
