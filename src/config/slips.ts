/**
 * Settings that are well formed, but allow more than their author can have meant: a limit that is blank, misspelt, or
 * written so that it matches nothing. Each is an error. A slip that only narrows access is left to fail where it shows.
 */
import { existsSync } from 'node:fs';
import { METHODS } from 'node:http';
import { join } from 'node:path';
import { AGENTS } from '../agents/agents.ts';
import type { RuleEntry } from './entries.ts';
import { suggestion, type KeyPath, type Problem } from './problems.ts';

const RULE_LIMITS = ['port', 'methods', 'path', 'tools', 'workspace', 'mcp_tools', 'git_refs', 'graphql'];

/** Keys of the file whose default allows more than a value that the user would set. */
const LIMITING_KEYS = [
  ...['rules', 'profiles', 'runtime', 'oci_runtime', 'upstream_proxy', 'agent_setup', 'grant_minutes', 'ai_tools'],
  ...['barrel_cpus', 'barrel_memory', 'barrel_pids', 'clipboard_ttl_secs'],
];
const SOUNDS_LIMITING = /deny|denied|block(?!ed_?hist)|black|forbid|exclude|except|hide|hidden|read_?only/i;

/** Keys by which an entry of another list would be limited or switched off, if that list had them. */
const ENTRY_LIMITS = [...RULE_LIMITS, 'action', 'enabled', 'disabled', 'secret', 'hosts', 'source', 'expires'];

/** Whether ignoring this unknown key would leave out a limit. `known` are the keys that its object may have. */
export function isLostLimit(path: KeyPath, known: string[]): boolean {
  const key = String(path.at(-1));
  if (SOUNDS_LIMITING.test(key)) return true;
  const limits = path.length > 1 ? ENTRY_LIMITS : LIMITING_KEYS;
  const meant = suggestion(key, [...known, ...limits]);
  return limits.some((limit) => meant.includes(`"${limit}"`));
}

/** `typed` is the rule as the file has it, with its blank keys. */
function ruleSlips(rule: RuleEntry, typed: object, configFolder: string): Problem[] {
  const problems: Problem[] = [];
  const refuse = (key: string, message: string): void => void problems.push({ path: [key], message });
  const given = typed as Record<string, unknown>;

  if (rule.action !== 'deny') {
    for (const key of RULE_LIMITS.filter((limit) => given[limit] === null))
      refuse(key, 'is blank, so it would limit nothing. Give it a value, or remove the key.');
  }
  if (rule.action === 'allow') {
    const [, port] = /[^:]:(80|443)\/?\s*$/.exec(String(given.host)) ?? [];
    if (port && !rule.port) refuse('host', `names a port, which would not limit the rule. Set "port" to ${port}.`);
    return problems;
  }

  const nothing = `so this ${rule.action} rule would not match`;
  for (const method of rule.methods?.filter((name) => !METHODS.includes(name)) ?? [])
    refuse('methods', `${method} is no HTTP method, ${nothing}. Correct it, or leave "methods" out for all of them.`);
  for (const name of rule.mcp_tools?.filter((one) => /[\s,;|{}]/.test(one)) ?? [])
    refuse('mcp_tools', `"${name}" is read as one name, ${nothing}. Write a list, with an entry for each.`);
  if (/[,;|\s]\s*\/|[{}]|\/:\w+(\/|$)|\$$/.test(rule.path ?? ''))
    refuse('path', `is read as one path, with only * and ** special, ${nothing}. Write a rule for each path.`);
  if (/[*,]/.test(rule.workspace ?? '') && !existsSync(rule.workspace!))
    refuse('workspace', `is read as one folder, with no pattern, ${nothing}. Write a rule for each folder.`);
  const builtIn = [...AGENTS.map(({ name }) => name), 'shell'];
  for (const tool of rule.tools ?? []) {
    if (builtIn.includes(tool) || existsSync(join(configFolder, 'cli', tool))) continue;
    const meant = suggestion(builtIn.find((name) => tool.includes(name)) ?? tool, builtIn);
    if (meant) refuse('tools', `there is no tool ${tool}, ${nothing}.${meant}`);
  }
  return problems;
}

export const slipsInRules = (rules: RuleEntry[], typed: unknown, configFolder: string): Problem[] =>
  rules.flatMap((rule, index) =>
    ruleSlips(rule, [typed].flat()[index] as object, configFolder).map(({ path, message }) => ({
      path: ['rules', index, ...path],
      message,
    })),
  );

/** `typed` is `profiles` as the file has it, with its blank keys. */
export function slipsInProfiles(
  profiles: Record<string, { rules?: RuleEntry[] }>,
  typed: unknown,
  configFolder: string,
): Problem[] {
  return Object.entries(profiles).flatMap(([name, { rules = [] }]) => {
    const given = (typed as Record<string, Record<string, unknown>>)[name]!;
    const blank = Object.keys(given)
      .filter((key) => given[key] === null && key !== 'comment')
      .map((key) => ({
        path: [key],
        message: 'is blank, so it would limit nothing. Give it a value, or remove the key.',
      }));
    return [...blank, ...slipsInRules(rules, given.rules, configFolder)].map(({ path, message }) => ({
      path: ['profiles', name, ...path],
      message,
    }));
  });
}
