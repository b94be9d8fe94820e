import type { Handlers } from '../../control/server.ts';
import type { Store } from '../../store/store.ts';
import type { Tasks } from '../../workspace/tasks.ts';

type TaskRequest = 'task-diff' | 'task-apply' | 'task-losses' | 'task-remove';

export const taskHandlers = (store: Store, tasks: Tasks): Handlers<TaskRequest> => ({
  async 'task-diff'({ task, only }) {
    const { patch, notes } = await tasks.diff(task, only);
    return { patch: patch.toString('base64'), notes };
  },
  async 'task-apply'({ task, branch, only }) {
    const message = await tasks.apply(task, { branch, only });
    // Applying has counted its changes again.
    const counted = tasks.list().find(({ workspace, name }) => workspace === task.workspace && name === task.name);
    if (counted) store.getState().updateTask(counted);
    return message;
  },
  'task-losses': ({ task }) => tasks.losses(task),
  async 'task-remove'({ task, force, expect }) {
    await tasks.remove(task, { force, expect });
    store.getState().listTasks(tasks.list());
  },
});
