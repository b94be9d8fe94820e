import { useEffect, useMemo, useState, type ReactNode } from 'react';
import { isRunning, listAgents, mainSession, type AgentView } from '../../src/store/agents.ts';
import type { NewTask } from '../../src/store/commands.ts';
import { useCursor } from '../components/cursor.ts';
import { useArea, type Area } from '../components/frame.tsx';
import { ListDetail } from '../components/list-detail.tsx';
import { useNow } from '../components/now.ts';
import { Pager } from '../components/pager.tsx';
import { usePolling } from '../components/polling.ts';
import { FollowUpForm, TaskForm } from '../containers/forms.tsx';
import { barrelKeys, taskKeys } from '../containers/keys.ts';
import { previewLines, useAgentScreen, wholeScreenLines } from '../containers/preview.ts';
import { columnsAt, detailOf, rowsOf, summaryOf, USAGE_COLUMNS_FROM, type Row } from '../containers/rows.ts';
import { useTaskStarts } from '../containers/start-task.ts';
import type { Binding, Bindings } from '../keymap.ts';
import { useCommands, useCooper } from '../state.ts';
import { useTerminal } from '../terminal/context.ts';
import { diffLines } from '../text/diff.ts';
import { fact, layOutFacts, type Facts } from '../text/facts.ts';
import { accent, line, strong, type Line } from '../text/line.ts';

const COUNT_MS = 2000;

/** What is open in place of the list. It keeps its agent, whatever happens to the cursor. */
type Open =
  | { view: 'task'; initial: Partial<NewTask> }
  | { view: 'follow-up' | 'screen'; agent: AgentView }
  | { view: 'diff'; agent: AgentView; text: string };

export function Containers(): ReactNode {
  const commands = useCommands();
  const { messages, handover } = useTerminal();
  const area = useArea();
  const barrels = useCooper((state) => state.barrels);
  const tasks = useCooper((state) => state.tasks);
  const tokens = useCooper((state) => state.tokens);
  const proxy = useCooper((state) => state.proxy);
  const usage = useCooper((state) => state.usage);
  const cliCommand = useCooper(({ about }) => about.cliCommand);
  const starts = useTaskStarts();
  const [open, setOpen] = useState<Open>();
  const [awaited, setAwaited] = useState<{ name: string; known: string[]; from: string }>();

  const agents = listAgents({ barrels, tasks, tokens });
  const rows = rowsOf(agents, proxy, usage);
  const cursor = useCursor(rows, ({ key }) => key);
  const { agent, key: selectedKey } = cursor.selected!;
  // The cursor goes to a new task when it appears, unless the user has moved it.
  const appeared = rows.find(
    (row) => awaited && row.agent?.task?.name === awaited.name && !awaited.known.includes(row.key),
  );
  if (appeared) {
    setAwaited(undefined);
    if (selectedKey === awaited!.from) cursor.select(appeared);
  }
  const now = useNow(agents.some(({ barrel }) => barrel));
  const watched = open ? (open.view === 'screen' ? open.agent : undefined) : agent;
  const screen = useAgentScreen(watched?.barrel && watched.id);
  const diff = useMemo(() => open?.view === 'diff' && diffLines(open.text, area.width), [open, area.width]);
  useEffect(() => commands.watchUsage(), [commands]);
  usePolling(agents.length > 0 ? 'changes' : undefined, COUNT_MS, () =>
    messages.attempt(() => commands.countChanges()),
  );

  const close = (): void => setOpen(undefined);
  const back = (key: string): Binding => ({ keys: [key, 'escape'], hint: 'back', help: 'Back', run: close });

  async function attach(barrel: string): Promise<void> {
    const { attach } = commands;
    if (!attach) return messages.say('This terminal has an agent already. Attach from another.', 'warn');
    if (handover.returned) return;
    const said = await handover.lend(() => attach(barrel));
    if (said.length > 0) messages.say(said.join('\n'), 'warn');
  }

  async function showDiff(agent: AgentView): Promise<void> {
    messages.say(`Reading the changes of ${agent.name}…`, 'normal');
    const text = await commands.readDiff(agent.id);
    messages.clear();
    // A form that was opened meanwhile keeps what has been typed.
    setOpen((other) => other ?? { view: 'diff', agent, text });
  }

  function steeringKeys(agent: AgentView): Bindings {
    const session = agent.barrel && mainSession(agent.barrel);
    if (!session || !isRunning(session)) return [];
    return [
      { keys: ['enter'], hint: 'attach', help: 'Attach to it. Ctrl-] comes back here', run: () => attach(agent.name) },
      session.label === agent.barrel!.tool && {
        keys: ['m'],
        hint: 'message',
        help: 'Send it a follow-up',
        run: () => setOpen({ view: 'follow-up', agent }),
      },
    ];
  }

  if (open?.view === 'task') {
    const start = (task: NewTask): void => {
      cursor.select(cursor.selected!);
      setAwaited({ name: task.name, known: rows.map(({ key }) => key), from: selectedKey });
      void messages.attempt(() => starts.start(task));
    };
    return <TaskForm initial={open.initial} starting={starts.starting} start={start} close={close} />;
  }
  if (open?.view === 'follow-up') return <FollowUpForm agent={open.agent} close={close} />;
  if (open?.view === 'diff' && diff) {
    const { name, task } = open.agent;
    const keys = [back('space'), ...(task ? taskKeys(commands, messages, task, close) : [])];
    return <Pager title={strong(task?.name ?? name)} lines={diff} keys={keys} />;
  }
  if (open?.view === 'screen') {
    const current = rows.find((row) => row.agent?.id === open.agent.id);
    const facts = current ? layOutFacts(detailOf(current), area.width).lines : [];
    const lines = [...(screen ? wholeScreenLines(screen, area.width) : []), [], ...facts];
    const keys = [back('v'), ...(current?.agent ? steeringKeys(current.agent) : [])];
    return <Pager title={strong(open.agent.name)} lines={lines} keys={keys} />;
  }

  const newTask = (): void => {
    setOpen({
      view: 'task',
      initial: starts.failed ?? (agent ? { folder: agent.workspace, tool: agent.barrel?.tool } : {}),
    });
    starts.forgetFailed();
  };
  const steering = agent ? steeringKeys(agent) : [];
  const keys: Bindings = [
    { keys: ['n'], hint: 'new task', help: 'Start a task, with a prompt', run: newTask },
    steering[0],
    agent && {
      keys: steering.length > 0 ? ['space'] : ['space', 'enter'],
      hint: 'diff',
      help: 'Read its diff',
      run: () => showDiff(agent),
    },
    ...steering.slice(1),
    agent?.barrel && {
      keys: ['v'],
      hint: 'view',
      help: 'View its whole screen, and its details',
      run: () => setOpen({ view: 'screen', agent }),
    },
    ...(agent?.task ? taskKeys(commands, messages, agent.task, close) : []),
    ...(agent && !agent.barrel ? [] : barrelKeys(commands, messages, agent?.barrel)),
    agent && { keys: ['R'], help: 'Count all changes again', run: () => commands.countChanges(true) },
  ];

  const listShare = Math.min(0.5, (rows.length + 1) / area.height);
  const advice = line('None runs. ', accent('n'), ' starts a task. Or, in another terminal: ', accent(cliCommand));
  const detail = (row: Row): Facts => [
    ...summaryOf(row, area.width < USAGE_COLUMNS_FROM),
    agents.length === 0 && fact('Agents', advice),
  ];
  const preview = (room: Area): Line[] => (screen ? previewLines(screen, room) : []);
  return (
    <ListDetail
      cursor={cursor}
      columns={columnsAt(now)}
      title={agent && strong(agent.name)}
      detail={detail}
      preview={preview}
      keys={keys}
      empty={[]}
      opens={false}
      listShare={listShare}
    />
  );
}
