/** Every rule in force, from the settings, the agents' data files and trusted project files. */
import { isForProfile } from '../policy/profile.ts';
import type { PolicyProfile, Rule } from '../protocol/rule.ts';
import { AGENTS } from '../agents/agents.ts';
import type { DomainEntry, RuleEntry } from './entries.ts';
import { canonical, expandHome } from './installation.ts';
import type { Config } from './schema.ts';

const READ = ['GET', 'HEAD'];

// The original opened these to every method by default, which let an agent push to anyone's repository.
const READ_ONLY_DEFAULTS = new Set(['github.com', 'api.github.com', 'raw.githubusercontent.com']);

function fromEntry(entry: RuleEntry, kind: Rule['kind'], id: string): Rule {
  const { action, host, port, methods, path, tools, workspace, mcp_tools, git_refs, graphql, inspect } = entry;
  const folder = workspace && canonical(expandHome(workspace));
  return {
    action,
    host,
    ports: port,
    methods,
    path,
    tools,
    workspace: folder,
    mcpTools: mcp_tools,
    gitRefs: git_refs,
    graphql,
    inspect,
    kind,
    id,
  };
}

function fromDomain({ domain, include_subdomains, source }: DomainEntry, index: number): Rule[] {
  const host = include_subdomains && !/^[.*]|^[\d.]+$|:/.test(domain) ? `.${domain}` : domain;
  const rule: Rule = { action: 'allow', host, kind: 'whitelist', id: `whitelisted_domains[${index}]` };
  if (source !== 'default' || !READ_ONLY_DEFAULTS.has(domain)) return [rule];
  const fetch = { ...rule, methods: ['POST'], path: '/*/*/git-upload-pack', id: `${rule.id} fetch` };
  return [{ ...rule, methods: READ }, ...(domain === 'github.com' ? [fetch] : [])];
}

const DEFAULTS: Rule[] = [
  {
    action: 'allow',
    host: 'raw.githubusercontent.com',
    ports: [443],
    methods: READ,
    kind: 'default',
    id: 'built-in default',
  },
  ...AGENTS.flatMap(({ name, allow, deny }) =>
    [
      ...deny.map((rule) => ({ ...rule, action: 'deny' as const })),
      ...allow.map((rule) => ({ ...rule, action: 'allow' as const })),
    ].map((rule, index): Rule => ({
      ...rule,
      ports: [443],
      tools: [name],
      kind: 'default',
      id: `${name} default ${index + 1}`,
    })),
  ),
];

export interface ProjectRules {
  workspace: string;
  file: string;
  rules: RuleEntry[];
}

export function rulesInForce(config: Config, projects: ProjectRules[] = []): Rule[] {
  return [
    ...config.rules.map((entry, index) => fromEntry(entry, 'rule', `rules[${index}]`)),
    ...Object.entries(config.profiles).flatMap(([profile, { rules = [] }]) =>
      rules.map((entry, index) => ({ ...fromEntry(entry, 'rule', `profiles.${profile}.rules[${index}]`), profile })),
    ),
    ...config.whitelisted_domains.flatMap(fromDomain),
    ...projects.flatMap(({ workspace, file, rules }) =>
      rules.map((entry, index) => ({ ...fromEntry(entry, 'project', `${file} rules[${index}]`), workspace })),
    ),
    ...DEFAULTS,
  ];
}

export const rulesFor = (
  rules: Rule[],
  { tool, workspace }: { tool: string; workspace: string },
  profile?: PolicyProfile,
): Rule[] =>
  rules.filter(
    (rule) =>
      (!rule.tools || rule.tools.includes(tool)) &&
      (!rule.workspace || rule.workspace === workspace) &&
      isForProfile(rule, profile),
  );
