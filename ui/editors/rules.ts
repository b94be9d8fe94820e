import { ruleEntry, type RuleEntry } from '../../src/config/entries.ts';
import { fact } from '../text/facts.ts';
import { clipStart } from '../text/fit.ts';
import { bad, dim, good, line, warn } from '../text/line.ts';
import type { EntryKind } from './entries.tsx';
import { checkWith } from './settings.ts';

export const ACTIONS = { allow: good('allow'), deny: bad('deny'), ask: warn('ask') };

function listOf(typed = ''): string[] | undefined {
  const words = typed.split(/[\s,]+/).filter(Boolean);
  return words.length > 0 ? words : undefined;
}

export const RULES: EntryKind<RuleEntry> = {
  noun: 'rule',
  purpose: 'A rule allows, denies or always asks, by host, method and path. Deny wins over ask, and ask over allow.',
  read: (config) => config.rules,
  write: (entries) => ({ rules: entries }),
  nameOf: ({ action, methods = [], host, port, path = '' }) =>
    [action, ...methods, `${host}${port ? `:${port.join()}` : ''}${path}`].join(' '),
  columns: [
    { title: 'Action', width: 6, cell: ({ action }) => ACTIONS[action] },
    {
      title: 'Host and path',
      width: 28,
      grow: 3,
      cell: ({ host, path }, width) => line(clipStart(host, width - 1), path && dim(path)),
    },
    { title: 'Methods', width: 10, grow: 1, cell: ({ methods }) => methods?.join(' ') ?? 'any' },
  ],
  detail: (rule) => [
    fact(
      'Host',
      line(rule.host, `, port ${(rule.port ?? [80, 443]).join(', ')}`, rule.inspect === false && ', not decrypted'),
    ),
    fact('Path', rule.path),
    fact('Tools', rule.tools?.join(', ')),
    fact('Workspace', rule.workspace),
    fact('MCP tools', rule.mcp_tools?.join(', ')),
    fact('Git refs', rule.git_refs?.join(', ')),
    fact('GraphQL', rule.graphql),
    fact('Comment', rule.comment),
  ],
  fields: [
    { name: 'host', label: 'Host', hint: 'example.com, .example.com with subdomains, or *.example.com' },
    { name: 'action', label: 'Action', options: ['allow', 'deny', 'ask'] },
    { name: 'methods', label: 'Methods', hint: 'Such as GET HEAD. Empty for any' },
    { name: 'path', label: 'Path', hint: 'Such as /v1/**, where * stays in one segment. Empty for any' },
    { name: 'port', label: 'Ports', hint: 'Empty for 80 and 443' },
  ],
  valuesOf: ({ host, action, methods = [], path = '', port = [] }) => ({
    host,
    action,
    methods: methods.join(' '),
    path,
    port: port.join(' '),
  }),
  check({ host, action, methods, path, port }, old) {
    const typed = { host, action, methods: listOf(methods), path: path?.trim() || undefined, port: listOf(port) };
    const given = Object.entries({ ...old, ...typed }).filter(([, value]) => value !== undefined);
    return checkWith(ruleEntry, Object.fromEntries(given), { inspect: typed.methods ? 'methods' : 'path' });
  },
};
