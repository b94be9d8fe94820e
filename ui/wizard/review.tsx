import type { ReactNode } from 'react';
import type { ToolEntry } from '../../src/config/entries.ts';
import type { Config } from '../../src/config/schema.ts';
import { useArea } from '../components/frame.tsx';
import { Pager } from '../components/pager.tsx';
import { DOMAINS } from '../editors/domains.ts';
import { barrelPorts, hostPorts } from '../editors/forwards.ts';
import { RULES } from '../editors/rules.ts';
import type { Bindings } from '../keymap.ts';
import { fact, layOutFacts, type Fact } from '../text/facts.ts';
import { bad, dim, good, line } from '../text/line.ts';
import { changedKeys, without } from './draft.ts';
import { versionWanted } from './tools.tsx';

function listChange<T>(label: string, before: T[], after: T[], describe: (entry: T) => string): Fact {
  return fact(
    label,
    ...without(before, after).map((entry) => bad(`- ${describe(entry)}`)),
    ...without(after, before).map((entry) => good(`+ ${describe(entry)}`)),
  );
}

function changes(before: Config, after: Config): Fact[] {
  const tool = (entry: ToolEntry): string => `${entry.name}, ${versionWanted(entry)}`;
  const values = changedKeys(before, after).filter((key) => !Array.isArray(after[key]));
  return [
    listChange('Languages', before.programming_tools, after.programming_tools, tool),
    listChange('Agents', before.ai_tools, after.ai_tools, tool),
    listChange('Whitelist', before.whitelisted_domains, after.whitelisted_domains, (entry) =>
      entry.include_subdomains ? `${entry.domain} and its subdomains` : DOMAINS.nameOf(entry),
    ),
    listChange('Rules', before.rules, after.rules, RULES.nameOf),
    listChange('Ports', before.port_forward_rules, after.port_forward_rules, (entry) =>
      `${barrelPorts(entry)} → ${hostPorts(entry)} ${entry.description}`.trim(),
    ),
    listChange('Environment', before.barrel_env_vars, after.barrel_env_vars, ({ name, value }) => `${name}=${value}`),
    listChange(
      'Routes',
      before.bridge_routes,
      after.bridge_routes,
      (route) => `${route.api_path} → ${route.script_path}`,
    ),
    fact(
      'Runtime',
      ...values.map((key) =>
        line(`${key}: `, dim(`${before[key] ?? 'not set'} → `), good(`${after[key] ?? 'not set'}`)),
      ),
    ),
  ];
}

export function Review({ before, after, keys }: { before: Config; after: Config; keys: Bindings }): ReactNode {
  const { lines } = layOutFacts(changes(before, after), useArea().width);
  return <Pager lines={lines.length > 0 ? lines : [dim('Nothing will change.')]} keys={keys} />;
}
