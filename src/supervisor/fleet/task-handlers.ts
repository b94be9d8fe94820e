import type { Handlers } from '../../control/server.ts';
import { messageOf } from '../../errors.ts';
import type { Store } from '../../store/store.ts';
import type { Tasks } from '../../workspace/tasks.ts';

type TaskRequest = 'task-refresh' | 'task-diff' | 'task-apply' | 'task-losses' | 'task-remove';

export const taskHandlers = (store: Store, tasks: Tasks): Handlers<TaskRequest> => ({
  async 'task-refresh'() {
    const { listTasks, updateTask } = store.getState();
    listTasks(tasks.list());
    for (const task of tasks.list()) {
      const result = await tasks.changes(task).then(
        (changes) => ({ changes }),
        (error: unknown) => ({ changes: undefined, problem: messageOf(error) }),
      );
      updateTask({ ...task, ...result });
    }
  },
  async 'task-diff'({ task, only }) {
    const { patch, notes } = await tasks.diff(task, only);
    return { patch: patch.toString('base64'), notes };
  },
  'task-apply': ({ task, branch, only }) => tasks.apply(task, { branch, only }),
  'task-losses': ({ task }) => tasks.losses(task),
  async 'task-remove'({ task, force, expect }) {
    await tasks.remove(task, { force, expect });
    store.getState().listTasks(tasks.list());
  },
});
