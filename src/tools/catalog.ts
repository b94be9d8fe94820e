import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { ToolEntry } from '../config/entries.ts';
import { toolName } from '../config/fields.ts';
import type { Installation } from '../config/installation.ts';
import { suggestion } from '../config/problems.ts';
import { agentEntries, type Config } from '../config/schema.ts';
import { codeOf, UserError } from '../errors.ts';
import { AGENTS, findAgent } from '../agents/agents.ts';

export interface Tool {
  name: string;
  kind: 'shell' | 'agent' | 'custom';
  title: string;
  enabled: boolean;
}

export const isOn = (entry: ToolEntry | undefined): boolean => Boolean(entry?.enabled && entry.mode !== 'off');

export const customFolder = (installation: Installation, name: string): string => join(installation.home, 'cli', name);

export function listTools(installation: Installation, config: Config): Tool[] {
  const entry = (name: string): ToolEntry | undefined => agentEntries(config).find((one) => one.name === name);
  return [
    { name: 'shell', kind: 'shell', title: 'A shell, with no agent', enabled: true },
    ...AGENTS.map(({ name, title }): Tool => ({ name, kind: 'agent', title, enabled: isOn(entry(name)) })),
    ...customNames(installation).map((name): Tool => ({
      name,
      kind: 'custom',
      title: `cli/${name}/Dockerfile`,
      enabled: true,
    })),
  ];
}

export function requireTool(installation: Installation, config: Config, name: string): Tool {
  const tools = listTools(installation, config);
  const tool = tools.find((one) => one.name === name);
  if (tool) return tool;
  const names = tools.map((one) => one.name);
  throw new UserError(`There is no tool "${name}".${suggestion(name, names)} The tools are ${names.join(', ')}.`);
}

/** Folders under cli/ that hold a Dockerfile, and whose name cannot be a tool's. */
export const misnamedTools = (installation: Installation): string[] =>
  dockerfileFolders(installation).filter((name) => !isToolName(name));

const isToolName = (name: string): boolean => toolName.safeParse(name).data === name && !/^(shell|list)$/.test(name);

// The original generated cli/claude/ and the like, so a built-in name is never a custom tool.
const customNames = (installation: Installation): string[] =>
  dockerfileFolders(installation).filter((name) => isToolName(name) && !findAgent(name));

function dockerfileFolders(installation: Installation): string[] {
  const hasDockerfile = (name: string): boolean =>
    unlessMissing(() => statSync(join(customFolder(installation, name), 'Dockerfile')))?.isFile() ?? false;
  return (unlessMissing(() => readdirSync(join(installation.home, 'cli'))) ?? []).filter(hasDockerfile).sort();
}

function unlessMissing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ELOOP'].includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** An agent that was turned off keeps its mode and its pinned version. */
export async function enableTool(installation: Installation, name: string): Promise<Config> {
  const { saveConfig } = await import('../config/save.ts');
  return saveConfig(installation, (config) => {
    if (requireTool(installation, config, name).enabled) return {};
    const entries = agentEntries(config);
    const old = entries.find((entry) => entry.name === name);
    const usable = old && old.mode !== 'off' && (old.mode !== 'pin' || old.pinned_version);
    const entry: ToolEntry = { ...old, name, enabled: true, mode: usable ? old.mode : 'latest' };
    return { ai_tools: old ? entries.with(entries.indexOf(old), entry) : [...entries, entry] };
  });
}
