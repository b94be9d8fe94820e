import { useMemo, type ReactNode } from 'react';
import type { Grant, Rule } from '../../src/protocol/rule.ts';
import { useCursor } from '../components/cursor.ts';
import { ListDetail } from '../components/list-detail.tsx';
import { useNow } from '../components/now.ts';
import { ACTIONS } from '../editors/rules.ts';
import type { Bindings } from '../keymap.ts';
import { useCommands, useCooper } from '../state.ts';
import { useTerminal } from '../terminal/context.ts';
import { fact, type Facts } from '../text/facts.ts';
import { clipStart } from '../text/fit.ts';
import { clock, timeLeft } from '../text/format.ts';
import { dim, line, strong, warn } from '../text/line.ts';
import type { Column } from '../text/table.ts';

type Row = Rule | Grant;

const isGrant = (row: Row): row is Grant => 'expiresAt' in row;

const SOURCES: Record<Rule['kind'], string> = {
  rule: 'config.json',
  whitelist: 'the whitelist in config.json',
  default: 'built into Cooper',
  project: 'a trusted project file',
};

function methodsOf(row: Row): string {
  if (isGrant(row)) return row.action === 'allow' ? row.method : 'any';
  return row.inspect === false ? 'tunnel' : (row.methods?.join(' ') ?? 'any');
}

function detail(row: Row): Facts {
  if (isGrant(row)) {
    return [
      fact('Grant', line(ACTIONS[row.action], ` until ${clock(row.expiresAt)}`, dim(` · ${row.id}`))),
      fact('Barrel', row.barrel),
      fact('Host', row.action === 'allow' ? `${row.host}, port ${row.port}` : `${row.host}, every port`),
      fact('Methods', methodsOf(row)),
    ];
  }
  return [
    fact('Rule', line(row.id, dim(` · ${SOURCES[row.kind]}`))),
    fact('Host', line(row.host, row.ports && `, port ${row.ports.join(', ')}`)),
    fact('Methods', row.inspect === false ? 'any, in a tunnel that is not decrypted' : methodsOf(row)),
    fact('Path', row.path),
    fact('Tools', row.tools?.join(', ')),
    fact('Workspace', row.workspace),
    fact('MCP tools', row.mcpTools?.join(', ')),
    fact('Git refs', row.gitRefs?.join(', ')),
    fact('GraphQL', row.graphql),
  ];
}

const idOf = (row: Row): string => row.id;

const wordsOf = (row: Row): string =>
  [row.id, row.action, row.host, methodsOf(row), isGrant(row) ? `grant ${row.barrel}` : row.path].join(' ');

export function Rules(): ReactNode {
  const commands = useCommands();
  const { messages } = useTerminal();
  const grants = useCooper((state) => state.grants);
  const rules = useCooper((state) => state.rules);
  const hits = useCooper((state) => state.hits);
  const now = useNow(grants.length > 0);
  const rows = useMemo<Row[]>(() => [...grants, ...rules], [grants, rules]);
  const cursor = useCursor(rows, idOf, wordsOf);
  const { selected } = cursor;

  const columns: Column<Row>[] = [
    { title: 'Action', width: 6, cell: ({ action }) => ACTIONS[action] },
    {
      title: 'Host and path',
      width: 28,
      grow: 3,
      cell: (row, width) => line(clipStart(row.host, width - 1), !isGrant(row) && row.path && dim(row.path)),
    },
    { title: 'Methods', width: 8, grow: 1, needs: 70, cell: methodsOf },
    {
      title: 'Source',
      width: 19,
      grow: 1,
      cell: (row, width) =>
        isGrant(row) ? warn(`grant, ${timeLeft(row.expiresAt - now)} left`) : clipStart(row.id, width),
    },
    { title: 'Hits', width: 6, align: 'right', cell: ({ id }) => (hits[id] ? `${hits[id]}` : dim('0')) },
  ];
  const keys: Bindings = [
    selected &&
      isGrant(selected) && {
        keys: ['d', 'delete'],
        hint: 'revoke',
        help: 'Revoke this grant',
        async run() {
          cursor.setReading(false);
          await commands.revoke(selected.id);
          messages.say(`Revoked the grant for ${selected.host}.`);
        },
      },
  ];
  const empty = [
    strong('No rule is in force, so every request waits in Monitor.'),
    dim('Add rules with cooper configure.'),
  ];
  return <ListDetail cursor={cursor} columns={columns} detail={detail} keys={keys} empty={empty} listShare={0.66} />;
}
