import { useEffect, useMemo, useState, type ReactNode } from 'react';
import { REVIEW_LABEL, type TaskView } from '../../src/store/barrels.ts';
import { useCursor } from '../components/cursor.ts';
import { useArea } from '../components/frame.tsx';
import { ListDetail } from '../components/list-detail.tsx';
import { Pager } from '../components/pager.tsx';
import type { Bindings } from '../keymap.ts';
import { useCommands, useCooper } from '../state.ts';
import { useTerminal } from '../terminal/context.ts';
import { diffLines } from '../text/diff.ts';
import { fact, type Facts } from '../text/facts.ts';
import { clipStart } from '../text/fit.ts';
import { count, dateAndClock } from '../text/format.ts';
import { accent, bad, dim, good, line, strong, warn, type Line } from '../text/line.ts';
import type { Column } from '../text/table.ts';

function changesOf({ changes, problem }: TaskView): Line {
  if (problem) return bad('unknown');
  if (!changes) return dim('…');
  const other = changes.other ? warn(`${changes.other} more`) : undefined;
  if (changes.files === 0)
    return changes.other
      ? warn(count(changes.other, 'other item'))
      : changes.commits > 0
        ? line('no file')
        : dim('none');
  return line(
    `${count(changes.files, 'file')} `,
    good(`+${changes.added}`),
    ' ',
    bad(`-${changes.removed}`),
    other && ', ',
    other,
  );
}

function detail(task: TaskView): Facts {
  return [
    fact('Workspace', task.workspace),
    fact('Branch', task.branch),
    fact('Created', dateAndClock(task.createdAt)),
    fact('Changes', line(changesOf(task), task.changes && `, ${count(task.changes.commits, 'commit')}`)),
    task.problem !== undefined && fact('Problem', bad(task.problem)),
  ];
}

export function Tasks(): ReactNode {
  const commands = useCommands();
  const { messages } = useTerminal();
  const { width } = useArea();
  const tasks = useCooper((state) => state.tasks);
  const barrels = useCooper((state) => state.barrels);
  const cliCommand = useCooper(({ about }) => about.cliCommand);
  const cursor = useCursor(tasks, ({ workspace, name }) => `${workspace} ${name}`);
  const [diff, setDiff] = useState<{ task: TaskView; text: string }>();
  const lines = useMemo(() => diff && diffLines(diff.text, width), [diff, width]);

  const working = barrels.filter(
    ({ task, reviews, sessions }) =>
      task && !reviews && sessions.some(({ label, exitCode }) => label !== REVIEW_LABEL && exitCode === undefined),
  );
  // A task's work changes most when its agent starts or ends. Refreshing runs commands in the task's barrels,
  // which are left out here, or they would trigger another refresh.
  const atWork = working.map(({ name }) => name).join();
  useEffect(() => void messages.attempt(() => commands.refreshTasks()), [commands, messages, atWork, tasks.length]);

  const stateOf = (task: TaskView): Line => {
    if (working.some((one) => one.task === task.name && one.workspace === task.workspace)) return warn('working');
    if (!task.changes || task.changes.files + task.changes.commits + (task.changes.other ?? 0) === 0) return [];
    return task.changes.applied ? good('applied') : line('to review');
  };
  const columns: Column<TaskView>[] = [
    { title: 'Task', width: 14, grow: 1, cell: ({ name }) => name },
    { title: 'Workspace', width: 16, grow: 2, cell: ({ workspace }, room) => clipStart(workspace, room) },
    { title: 'Changes', width: 22, cell: changesOf },
    { title: 'State', width: 9, cell: stateOf },
  ];

  const actions = (task: TaskView): Bindings => {
    const id = { workspace: task.workspace, name: task.name };
    const confirm = (text: string, verb: string, doing: string, command: () => Promise<string>) => () =>
      messages.ask({
        text,
        verb,
        async yes() {
          setDiff(undefined);
          await messages.during(`${doing} ${task.name}`, command);
          await commands.refreshTasks();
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
      { keys: ['a'], hint: 'apply', help: 'Apply it to the working tree', run: apply(`to ${task.workspace}`, false) },
      {
        keys: ['b'],
        hint: 'as branch',
        help: 'Apply it as a branch',
        run: apply(`as the branch ${task.branch}`, true),
      },
      { keys: ['d', 'delete'], hint: 'remove', help: 'Remove it', run: remove },
    ];
  };

  if (diff && lines) {
    const back = { keys: ['space', 'escape'], hint: 'back', help: 'Back', run: () => setDiff(undefined) };
    return <Pager title={strong(diff.task.name)} lines={lines} keys={[back, ...actions(diff.task)]} />;
  }
  const task = cursor.selected;
  const keys: Bindings = [
    task && {
      keys: ['space', 'enter'],
      hint: 'diff',
      help: 'Read its diff',
      run: async () => setDiff({ task, text: await commands.diffTask({ workspace: task.workspace, name: task.name }) }),
    },
    ...(task ? actions(task) : []),
    { keys: ['r'], hint: 'refresh', help: 'Look for changes again', run: () => commands.refreshTasks() },
  ];
  const empty = [
    strong('There is no task.'),
    dim('A task is an agent on a private clone. You review its work here, then apply it.'),
    '',
    accent(`  ${cliCommand} --task fix-login`),
  ];
  return (
    <ListDetail
      cursor={cursor}
      columns={columns}
      detail={detail}
      keys={keys}
      empty={empty}
      opens={false}
      listShare={0.7}
    />
  );
}
