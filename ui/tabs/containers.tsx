import { useEffect, type ReactNode } from 'react';
import type { BarrelView, SessionView } from '../../src/store/barrels.ts';
import { useCursor } from '../components/cursor.ts';
import { ListDetail } from '../components/list-detail.tsx';
import type { Bindings } from '../keymap.ts';
import { useCommands, useCooper } from '../state.ts';
import { useTerminal } from '../terminal/context.ts';
import { fact, type Facts } from '../text/facts.ts';
import { bytes, dateAndClock } from '../text/format.ts';
import { accent, bad, dim, good, joined, line, warn, type Line } from '../text/line.ts';
import type { Column } from '../text/table.ts';

interface Row {
  name: string;
  state: string;
  /** Absent for the proxy. */
  barrel?: BarrelView;
}

function sessionState({ attached, exitCode }: SessionView): Line {
  if (exitCode !== undefined) return exitCode === 0 ? good('finished') : bad(`finished, exit ${exitCode}`);
  return attached ? line(`attached ${attached}`) : warn('detached');
}

export function Containers(): ReactNode {
  const commands = useCommands();
  const { messages } = useTerminal();
  const barrels = useCooper((state) => state.barrels);
  const proxy = useCooper((state) => state.proxy);
  const usage = useCooper((state) => state.usage);
  const cliCommand = useCooper(({ about }) => about.cliCommand);
  useEffect(() => commands.watchUsage(), [commands]);

  const rows: Row[] = [...barrels.map((barrel) => ({ ...barrel, barrel })), { name: 'proxy', state: proxy }];
  const cursor = useCursor(rows, ({ name }) => name);
  const { name = '', barrel } = cursor.selected ?? {};

  const columns: Column<Row>[] = [
    { title: 'Name', width: 28, grow: 1, cell: (row) => row.name },
    {
      title: 'State',
      width: 8,
      cell: ({ state }) => (state === 'running' ? good : state === 'down' ? bad : warn)(state),
    },
    {
      title: 'CPU',
      width: 6,
      align: 'right',
      cell: (row) => (usage[row.name] ? `${usage[row.name]!.cpu.toFixed(1)}%` : ''),
    },
    {
      title: 'Memory',
      width: 7,
      align: 'right',
      cell: (row) => (usage[row.name] ? bytes(usage[row.name]!.memory) : ''),
    },
    {
      title: 'Sessions',
      width: 16,
      grow: 1,
      cell: (row) =>
        row.barrel?.sessions.length === 0 ? dim('idle') : joined(row.barrel?.sessions.map(sessionState) ?? [], ', '),
    },
  ];

  const detail = ({ barrel }: Row): Facts =>
    barrel
      ? [
          fact('Barrel', barrel.name),
          fact('Tool', barrel.tool),
          fact('Workspace', barrel.workspace),
          fact('Task', barrel.task),
          fact('Started', dateAndClock(barrel.startedAt)),
          fact('Sessions', ...barrel.sessions.map((session) => line(sessionState(session), dim(' · '), session.label))),
        ]
      : [
          fact('Proxy', "Every barrel's only way out. While it is down, nothing passes."),
          barrels.length === 0 && fact('Barrels', line('None runs. In another terminal: ', accent(cliCommand))),
        ];

  const act = (verb: string, doing: string, done: string, command: () => Promise<void>) => () => {
    const yes = (): Promise<void> =>
      messages.during(`${doing} ${name}`, () => command().then(() => `${done} ${name}.`));
    const isBusy = barrel?.sessions.some(({ exitCode }) => exitCode === undefined);
    return isBusy
      ? messages.ask({ text: `Something runs in ${name}. End it, and ${verb} the barrel?`, verb, yes })
      : yes();
  };
  const restart = (): Promise<void> => (barrel ? commands.restartBarrel(name) : commands.restartProxy());
  const keys: Bindings = [
    barrel && {
      keys: ['s'],
      hint: 'stop',
      help: 'Stop this barrel',
      run: act('stop', 'Stopping', 'Stopped', () => commands.stopBarrel(name)),
    },
    { keys: ['r'], hint: 'restart', help: 'Restart it', run: act('restart', 'Restarting', 'Restarted', restart) },
  ];
  return <ListDetail cursor={cursor} columns={columns} detail={detail} keys={keys} empty={[]} />;
}
