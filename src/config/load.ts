import { dirname, join } from 'node:path';
import * as z from 'zod';
import { UserError } from '../errors.ts';
import { readText } from '../files/text.ts';
import { AGENTS } from '../agents/agents.ts';
import { LANGUAGES } from '../languages/languages.ts';
import { domainEntry, forwardEntry, routeEntry, ruleEntry, secretEntry, toolEntry, variableEntry } from './entries.ts';
import type { Installation } from './installation.ts';
import { parseJsonc, type JsonDocument } from './jsonc.ts';
import { describeProblem, problemsOf, suggestion, type KeyPath, type Problem } from './problems.ts';
import { profileEntry } from './profile-entry.ts';
import { CONFIG_VERSION, configFields, configSchema, type Config } from './schema.ts';
import { isLostLimit, slipsInProfiles, slipsInRules } from './slips.ts';

export interface LoadedConfig {
  config: Config;
  /** Keys and tools that Cooper does not know. They are kept, and have no effect. */
  warnings: string[];
}

const ENTRY_KEYS = new Map(
  Object.entries({
    programming_tools: toolEntry,
    ai_tools: toolEntry,
    whitelisted_domains: domainEntry.out,
    port_forward_rules: forwardEntry,
    barrel_env_vars: variableEntry,
    bridge_routes: routeEntry,
    rules: ruleEntry,
    secrets: secretEntry,
  }).map(([key, entry]) => [key, Object.keys(entry.shape)]),
);

/** The keys of the file, or those of an entry in one of its lists. */
export function keysAt(path: KeyPath): string[] {
  if (path[0] === 'profiles') return Object.keys((path.length > 2 ? ruleEntry : profileEntry).shape);
  return path.length ? (ENTRY_KEYS.get(String(path[0])) ?? []) : Object.keys(configFields);
}

/** The names that the entries of a list can have, if they are a fixed set. */
export function namesIn(key: string): string[] | undefined {
  const known = key === 'ai_tools' ? AGENTS : key === 'programming_tools' ? LANGUAGES : undefined;
  return known?.map(({ name }) => name);
}

export const routesFile = (installation: Installation): string => join(installation.home, 'bridge-routes.json');

/** With no file, every key has its default. */
export function loadConfig(installation: Installation): LoadedConfig {
  const loaded = parseConfig(readText(installation.configFile) ?? '', installation.configFile);
  const routes = readText(routesFile(installation));
  if (routes !== undefined) loaded.config.bridge_routes = parseRoutes(routes, routesFile(installation));
  return loaded;
}

export function parseConfig(text: string, file: string): LoadedConfig {
  const document = parseJsonc(text, file);
  const version = Number((document.value as Partial<Config> | null)?.config_version);
  if (version > CONFIG_VERSION) {
    throw new UserError(
      `${file} has config_version ${version}, from a newer Cooper. Upgrade Cooper, or use --config with another folder.`,
    );
  }
  const describe = (problem: Problem): string => describeProblem(file, document.lineOf(problem.path), problem);
  const unknown = unknownKeys(document);
  const result = configSchema.safeParse(document.value);
  if (result.success) {
    const typed = document.withNulls as Partial<Config> | undefined;
    const slip =
      lostLimit(unknown) ??
      slipsInRules(result.data.rules, typed?.rules, dirname(file))[0] ??
      slipsInProfiles(result.data.profiles, typed?.profiles, dirname(file))[0];
    if (slip) throw new UserError(describe(slip));
    return { config: result.data, warnings: [...unknown.slice(0, 20), ...unknownTools(result.data)].map(describe) };
  }
  const [first] = problemsOf(result.error, keysAt) as [Problem];
  // "hostport is not a known key" helps more than "host_port is missing".
  const cause = unknown.find(
    ({ path, message }) => message.endsWith(`"${first.path.at(-1)}"?`) && path[1] === first.path[1],
  );
  throw new UserError(describe(cause ?? first));
}

export function parseRoutes(text: string, file: string): Config['bridge_routes'] {
  const document = parseJsonc(text, file);
  const value = text.trim() ? (document.value ?? []) : [];
  const result = z.array(routeEntry, { error: 'must be a list of routes in [ ]' }).safeParse(value);
  const slip = lostLimit(unknownKeys({ ...document, value: { bridge_routes: value } }));
  if (result.success && !slip) return result.data;
  const first = result.success ? { ...slip!, path: slip!.path.slice(1) } : problemsOf(result.error)[0]!;
  throw new UserError(describeProblem(file, document.lineOf(first.path), first));
}

function lostLimit(unknown: Problem[]): Problem | undefined {
  const lost = unknown.find(({ path }) => isLostLimit(path, keysAt(path.slice(0, -1))));
  if (!lost) return undefined;
  const advice = lost.message.endsWith('?') ? '' : ' It would limit nothing. Remove it: "rules" limits requests.';
  return { ...lost, message: lost.message + advice };
}

function unknownKeys({ value }: JsonDocument): Problem[] {
  const inObject = (object: unknown, path: KeyPath): Problem[] =>
    Object.keys(object && typeof object === 'object' && !Array.isArray(object) ? object : {})
      .filter((key) => key !== '$schema' && !keysAt(path).includes(key))
      .map((key) => ({ path: [...path, key], message: `is not a known key.${suggestion(key, keysAt(path))}` }));
  const lists = [...ENTRY_KEYS.keys()].flatMap((key) => {
    const entries = (value as Record<string, unknown> | null)?.[key];
    return Array.isArray(entries) ? entries.flatMap((entry, index) => inObject(entry, [key, index])) : [];
  });
  return [...inObject(value, []), ...lists];
}

function unknownTools(config: Config): Problem[] {
  const inList = (key: 'ai_tools' | 'programming_tools'): Problem[] =>
    config[key].flatMap(({ name, enabled }, index) => {
      const names = namesIn(key)!;
      const message = `${name} is none of ${names.join(', ')}, and has no effect.${suggestion(name, names)}`;
      return enabled && !names.includes(name) ? [{ path: [key, index, 'name'], message }] : [];
    });
  return [...inList('ai_tools'), ...inList('programming_tools')].slice(0, 20);
}
