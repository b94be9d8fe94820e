/** The keys that change a barrel or a task. Each asks first where something could be lost. */
import { isRunning } from '../../src/store/agents.ts';
import type { BarrelView, TaskView } from '../../src/store/barrels.ts';
import type { Commands } from '../../src/store/commands.ts';
import type { Bindings } from '../keymap.ts';
import type { Messages } from '../terminal/messages.ts';

/** With no barrel, they are the proxy's. */
export function barrelKeys(commands: Commands, messages: Messages, barrel?: BarrelView): Bindings {
  const name = barrel?.name ?? 'proxy';
  const act = (verb: string, doing: string, done: string, command: () => Promise<void>) => () => {
    const yes = (): Promise<void> =>
      messages.during(`${doing} ${name}`, () => command().then(() => `${done} ${name}.`));
    return barrel?.sessions.some(isRunning)
      ? messages.ask({ text: `Something runs in ${name}. End it, and ${verb} the barrel?`, verb, yes })
      : yes();
  };
  const restart = (): Promise<void> => (barrel ? commands.restartBarrel(name) : commands.restartProxy());
  return [
    barrel && {
      keys: ['s'],
      hint: 'stop',
      help: 'Stop this barrel',
      run: act('stop', 'Stopping', 'Stopped', () => commands.stopBarrel(name)),
    },
    { keys: ['r'], hint: 'restart', help: 'Restart it', run: act('restart', 'Restarting', 'Restarted', restart) },
  ];
}

/** `onConfirm` is called once the user has said yes. */
export function taskKeys(commands: Commands, messages: Messages, task: TaskView, onConfirm: () => void): Bindings {
  const id = { workspace: task.workspace, name: task.name };
  const confirm = (text: string, verb: string, doing: string, command: () => Promise<string>) => () =>
    messages.ask({
      text,
      verb,
      async yes() {
        onConfirm();
        await messages.during(`${doing} ${task.name}`, command);
      },
    });
  const apply = (where: string, asBranch: boolean): (() => void) =>
    confirm(`Apply ${task.name} ${where}?`, 'apply', 'Applying', () => commands.applyTask(id, asBranch));
  // Counted now, since the agent may have worked after the list was drawn.
  const remove = async (): Promise<void> => {
    messages.say(`Checking ${task.name} for work…`, 'normal');
    const { summary, token } = await commands.taskLosses(id);
    messages.clear();
    const text = `Remove ${task.name}?${summary ? ` This loses ${summary}.` : ' No work would be lost.'}`;
    confirm(text, 'remove', 'Removing', () => commands.removeTask(id, token).then(() => `Removed ${task.name}.`))();
  };
  return [
    { keys: ['a'], hint: 'apply', help: 'Apply the task to its folder', run: apply(`to ${task.workspace}`, false) },
    { keys: ['b'], hint: 'as branch', help: 'Apply it as a branch', run: apply(`as the branch ${task.branch}`, true) },
    { keys: ['d', 'delete'], hint: 'remove', help: 'Remove the task', run: remove },
  ];
}
