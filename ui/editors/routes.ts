import { routeEntry, type RouteEntry } from '../../src/config/entries.ts';
import { fact } from '../text/facts.ts';
import { clipStart } from '../text/fit.ts';
import { bad, good } from '../text/line.ts';
import type { EntryKind } from './entries.tsx';
import { checkWith } from './settings.ts';

export const ROUTES: EntryKind<RouteEntry> = {
  noun: 'route',
  purpose: 'A route lets barrels run one script of yours on this machine, with no arguments and no input.',
  read: (config) => config.bridge_routes,
  write: (entries) => ({ bridge_routes: entries }),
  nameOf: (route) => route.api_path,
  columns: [
    { title: 'Route', width: 16, grow: 1, cell: (route) => route.api_path },
    { title: 'Script', width: 24, grow: 2, cell: (route, width) => clipStart(route.script_path, width) },
  ],
  detail(route, { config, checkScript }) {
    const problem = checkScript(route.script_path);
    return [
      fact('Script', route.script_path),
      fact('Check', problem ? bad(problem) : good('The script can run.')),
      fact('Call', `curl -X POST localhost:${config.bridge_port}${route.api_path}`),
    ];
  },
  fields: [
    { name: 'api_path', label: 'Route', hint: 'Such as /deploy-staging' },
    {
      name: 'script_path',
      label: 'Script',
      hint: 'Outside every workspace, such as ~/bin/deploy.sh',
    },
  ],
  valuesOf: ({ api_path, script_path }) => ({ api_path, script_path }),
  check(values, old, others, { checkScript }) {
    const checked = checkWith(routeEntry, { ...old, ...values });
    const problems = 'problems' in checked ? checked.problems : {};
    const path = routeEntry.shape.api_path.safeParse(values.api_path).data;
    if (others.some((other) => other.api_path === path)) problems.api_path = 'is a route already';
    const unfit = !problems.script_path && checkScript(values.script_path!.trim());
    if (unfit) problems.script_path = unfit;
    return Object.keys(problems).length > 0 ? { problems } : checked;
  },
};
