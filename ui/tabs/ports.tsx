import { useEffect, useState, type ReactNode } from 'react';
import { usersBarrels } from '../../src/store/agents.ts';
import type { ForwardEntry } from '../../src/config/entries.ts';
import type { Exposure } from '../../src/store/host.ts';
import { useCursor } from '../components/cursor.ts';
import { ListDetail } from '../components/list-detail.tsx';
import { emptyAdvice, useEntryEditor } from '../editors/entries.tsx';
import { ExposeForm } from '../editors/expose.tsx';
import { barrelPorts, FORWARDS, hostPorts } from '../editors/forwards.ts';
import { useSettings } from '../editors/settings.ts';
import type { Bindings } from '../keymap.ts';
import { useCommands, useCooper } from '../state.ts';
import { useTerminal } from '../terminal/context.ts';
import { fact, type Facts } from '../text/facts.ts';
import { shortBarrel } from '../text/format.ts';
import { accent, bad, dim, good, line, warn, type Line } from '../text/line.ts';
import type { Column } from '../text/table.ts';

type Row = { forward: ForwardEntry; exposure?: undefined } | { forward?: undefined; exposure: Exposure };

export function Ports(): ReactNode {
  const commands = useCommands();
  const settings = useSettings();
  const { messages } = useTerminal();
  const exposures = useCooper((state) => state.exposures);
  const connections = useCooper((state) => state.forwardConnections);
  const listening = useCooper((state) => state.forwardListening);
  const problems = useCooper((state) => state.forwardProblems);
  const hasBarrel = useCooper((state) => usersBarrels(state.barrels).length > 0);
  const [exposing, setExposing] = useState(false);
  useEffect(() => commands.watchForwards(), [commands]);

  const rows: Row[] = [
    ...settings.config.port_forward_rules.map((forward) => ({ forward })),
    ...exposures.map((exposure) => ({ exposure })),
  ];
  const cursor = useCursor(rows, (row) =>
    row.forward ? `in ${row.forward.container_port}` : `out ${row.exposure.hostPort}`,
  );
  const editor = useEntryEditor(FORWARDS, cursor.selected?.forward);
  if (editor.form) return editor.form;
  if (exposing) return <ExposeForm close={() => setExposing(false)} />;

  const stateOf = ({ forward }: Row): Line => {
    if (!forward) return good('exposed');
    if (problems[forward.container_port]) return bad('failed');
    const listens = listening[forward.container_port];
    return listens === undefined ? dim('…') : listens ? good('listening') : warn('nothing listens');
  };
  const columns: Column<Row>[] = [
    {
      title: 'In barrels',
      width: 11,
      align: 'right',
      cell: ({ forward, exposure }) => (forward ? barrelPorts(forward) : `${exposure.port}`),
    },
    { title: '', width: 1, cell: ({ forward }) => (forward ? '→' : '←') },
    {
      title: 'On the host',
      width: 11,
      cell: ({ forward, exposure }) => (forward ? hostPorts(forward) : `${exposure.hostPort}`),
    },
    { title: 'State', width: 15, cell: stateOf },
    {
      title: 'Open',
      width: 4,
      align: 'right',
      cell: ({ forward, exposure }) => `${forward ? (connections[forward.container_port] ?? 0) : exposure.connections}`,
    },
    {
      title: 'Description',
      width: 12,
      grow: 1,
      cell: ({ forward, exposure }) => (forward ? forward.description : shortBarrel(exposure.barrel)),
    },
  ];
  const detail = ({ forward, exposure }: Row): Facts => {
    if (!forward)
      return [
        fact('Exposed', `localhost:${exposure.hostPort} here leads to port ${exposure.port} of ${exposure.barrel}.`),
      ];
    const problem = problems[forward.container_port];
    return [...FORWARDS.detail(forward, settings), fact('Problem', problem && bad(problem))];
  };

  const expose = (): void => (hasBarrel ? setExposing(true) : messages.say('No barrel runs. Open one first.', 'warn'));
  const exposed = cursor.selected?.exposure;
  const keys: Bindings = [
    ...editor.keys,
    exposed && {
      keys: ['d', 'delete'],
      hint: 'close',
      help: 'Stop exposing it',
      run: () => commands.unexpose(exposed.hostPort),
    },
    { keys: ['p'], hint: 'expose', help: "Expose a barrel's port on this machine", run: expose },
  ];
  const empty = [
    ...emptyAdvice(FORWARDS),
    line('Press ', accent('p'), " for the other way: a barrel's dev server in your browser."),
  ];
  return (
    <ListDetail
      cursor={cursor}
      columns={columns}
      detail={detail}
      keys={keys}
      empty={empty}
      opens={false}
      listShare={0.66}
    />
  );
}
