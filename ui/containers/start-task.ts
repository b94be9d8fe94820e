import { createStore, useStore } from 'zustand';
import { messageOf, UserError } from '../../src/errors.ts';
import type { NewTask } from '../../src/store/commands.ts';
import { useCommands } from '../state.ts';
import { useTerminal } from '../terminal/context.ts';

interface Starts {
  /** The names of the tasks that are being started. */
  starting: string[];
  /** The last that failed, so that its prompt is not lost. */
  failed?: NewTask;
}

// Outside React, since a first start can take minutes, and the user may be on another tab when it ends.
const starts = createStore<Starts>()(() => ({ starting: [] }));

export function useTaskStarts(): Starts & { start(task: NewTask): Promise<void>; forgetFailed(): void } {
  const commands = useCommands();
  const { messages } = useTerminal();
  async function start(task: NewTask): Promise<void> {
    const doing = `Starting ${task.name}`;
    const progress = (text: string): void => {
      if (messages.store.getState().notice?.text.startsWith(doing)) messages.say(`${doing}: ${text}`, 'normal');
    };
    starts.setState(({ starting }) => ({ starting: [...starting, task.name] }));
    messages.say(`${doing}…`, 'normal');
    try {
      const notes = await commands.startTask(task, progress);
      messages.say([`Started ${task.name}.`, ...notes].join('\n'), notes.length > 0 ? 'warn' : 'good');
    } catch (error) {
      starts.setState({ failed: task });
      throw new UserError(`${messageOf(error)}\nn in Containers brings back what you typed.`);
    } finally {
      starts.setState(({ starting }) => ({ starting: starting.filter((name) => name !== task.name) }));
    }
  }
  return { ...useStore(starts), start, forgetFailed: () => starts.setState({ failed: undefined }) };
}
