/** The wizard's draft: where it starts, how it differs from the file, and what saving it writes. */
import { isDeepStrictEqual } from 'node:util';
import type { ToolEntry } from '../../src/config/entries.ts';
import type { Config } from '../../src/config/schema.ts';

export interface Tool {
  name: string;
  title: string;
}

/** What the wizard is told about this machine. */
export interface Host {
  languages: Tool[];
  agents: Tool[];
  /** Of the tools that are installed, by name. */
  versions: Record<string, string>;
}

export const isOn = (entry?: ToolEntry): boolean => Boolean(entry?.enabled && entry.mode !== 'off');

export function switchedOn(name: string, version: string | undefined): ToolEntry {
  return version
    ? { name, enabled: true, mode: 'mirror', host_version: version }
    : { name, enabled: true, mode: 'latest' };
}

/** Preselects what the host has, in a list where nothing was ever chosen. With no agent on the host, the first. */
export function firstDraft(config: Config, { languages, agents, versions }: Host): Config {
  const found = (tools: Tool[]): ToolEntry[] =>
    tools.filter(({ name }) => versions[name]).map(({ name }) => switchedOn(name, versions[name]));
  const orElse = (...lists: ToolEntry[][]): ToolEntry[] => lists.find(({ length }) => length > 0) ?? [];
  const fallback = agents.slice(0, 1).map(({ name }) => switchedOn(name, undefined));
  return {
    ...config,
    programming_tools: orElse(config.programming_tools, found(languages)),
    ai_tools: orElse(config.ai_tools, found(agents), fallback),
  };
}

export function changedKeys(before: Config, after: Config): (keyof Config)[] {
  const keys = Object.keys({ ...before, ...after }) as (keyof Config)[];
  return keys.filter((key) => !isDeepStrictEqual(before[key], after[key]));
}

export function without<T>(entries: T[], others: T[]): T[] {
  const gone = new Set(others.map((entry) => JSON.stringify(entry)));
  return entries.filter((entry) => !gone.has(JSON.stringify(entry)));
}

/** The user's changes, on top of `current`: the panel or an editor may have saved while the wizard was open. */
export function patchOf(before: Config, after: Config, current: Config): Partial<Config> {
  const merge = (old: unknown, fresh: unknown, now: unknown): unknown =>
    Array.isArray(old) && Array.isArray(fresh) && Array.isArray(now) && !isDeepStrictEqual(old, now)
      ? [...without(now, without(old, fresh)), ...without(without(fresh, old), now)]
      : fresh;
  return Object.fromEntries(
    changedKeys(before, after).map((key) => [key, merge(before[key], after[key], current[key])]),
  );
}
