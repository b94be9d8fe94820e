import type { ReactNode } from 'react';
import type { BridgeRun } from '../../src/store/host.ts';
import { useCursor } from '../components/cursor.ts';
import { ListDetail } from '../components/list-detail.tsx';
import { useNow } from '../components/now.ts';
import { useCooper } from '../state.ts';
import { fact, quoted, type Facts } from '../text/facts.ts';
import { clock, duration, shortBarrel } from '../text/format.ts';
import { bad, dim, good, line, strong, warn, type Line } from '../text/line.ts';
import type { Column } from '../text/table.ts';

function statusOf({ status, exitCode }: BridgeRun): Line {
  if (status === 'finished') return (exitCode === 0 ? good : bad)(`exit ${exitCode}`);
  return (status === 'running' ? warn : bad)(status);
}

function detail(run: BridgeRun): Facts {
  return [
    fact('Route', line(run.route, dim(' from '), run.barrel)),
    fact('Script', run.script),
    fact('Status', line(statusOf(run), run.durationMs !== undefined && dim(` after ${duration(run.durationMs)}`))),
    quoted('Stdout', run.stdout),
    quoted('Stderr', run.stderr),
  ];
}

const wordsOf = ({ barrel, route, script, status }: BridgeRun): string => [barrel, route, script, status].join(' ');

export function BridgeLogs(): ReactNode {
  const runs = useCooper((state) => state.bridgeRuns);
  const now = useNow(runs.some(({ status }) => status === 'running'));
  const cursor = useCursor(runs, ({ id }) => `${id}`, wordsOf);
  const took = (run: BridgeRun): string =>
    duration(run.status === 'running' ? now - run.startedAt : (run.durationMs ?? 0));
  const columns: Column<BridgeRun>[] = [
    { title: 'Time', width: 8, cell: ({ startedAt }) => dim(clock(startedAt)) },
    { title: 'Barrel', width: 16, grow: 1, cell: ({ barrel }) => shortBarrel(barrel) },
    { title: 'Route', width: 16, grow: 1, cell: ({ route }) => route },
    { title: 'Status', width: 9, cell: statusOf },
    { title: 'Duration', width: 8, align: 'right', cell: took },
  ];
  const empty = [
    strong('No barrel has called a route yet.'),
    dim('Add one in Routes. Each call shows here, with what its script printed.'),
  ];
  return <ListDetail cursor={cursor} columns={columns} detail={detail} empty={empty} listShare={0.4} />;
}
