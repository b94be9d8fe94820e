import { forwardConflict, forwardEntry, lastPort, type ForwardEntry } from '../../src/config/entries.ts';
import { fact } from '../text/facts.ts';
import type { EntryKind } from './entries.tsx';
import { checkWith } from './settings.ts';

function portsFrom(start: number, entry: ForwardEntry): string {
  return entry.is_range ? `${start}-${start + lastPort(entry) - entry.container_port}` : `${start}`;
}

export const barrelPorts = (entry: ForwardEntry): string => portsFrom(entry.container_port, entry);
export const hostPorts = (entry: ForwardEntry): string => portsFrom(entry.host_port, entry);

export const FORWARDS: EntryKind<ForwardEntry> = {
  noun: 'forward',
  purpose: 'A forward makes a service of this machine, such as a database, appear at localhost in every barrel.',
  read: (config) => config.port_forward_rules,
  write: (entries) => ({ port_forward_rules: entries }),
  nameOf: barrelPorts,
  columns: [
    { title: 'In barrels', width: 11, cell: barrelPorts },
    { title: 'On the host', width: 11, cell: hostPorts },
    { title: 'Description', width: 12, grow: 1, cell: ({ description }) => description },
  ],
  detail: (entry) => [
    fact('Forward', `localhost:${barrelPorts(entry)} in every barrel leads to localhost:${hostPorts(entry)} here.`),
    fact('About', entry.description),
  ],
  fields: [
    { name: 'container_port', label: 'Port in barrels', hint: 'A port such as 5432, or a range such as 8000-8010' },
    { name: 'host_port', label: 'Port on the host', hint: 'Empty for the same. For a range, its first port' },
    { name: 'description', label: 'Description', hint: 'Optional. Agents see it too' },
  ],
  valuesOf: (entry) => ({
    container_port: barrelPorts(entry),
    host_port: entry.host_port === entry.container_port ? '' : `${entry.host_port}`,
    description: entry.description,
  }),
  check({ container_port: ports = '', host_port: hostPort = '', description }, old, others, { config }) {
    const [, first = ports, last] = /^([^-]+)-(.*)$/.exec(ports) ?? [];
    const typed = { container_port: first, host_port: hostPort.trim() || first, description };
    const checked = checkWith(
      forwardEntry,
      { ...old, ...typed, is_range: last !== undefined, range_end: last },
      { range_end: 'container_port', ...(!hostPort.trim() && { host_port: 'container_port' }) },
    );
    const conflict = 'value' in checked && forwardConflict(checked.value, others, config);
    return conflict ? { problems: { container_port: conflict } } : checked;
  },
};
