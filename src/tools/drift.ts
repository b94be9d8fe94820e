/** Desired versions against built ones. Nothing here uses the network. */
import type { ToolEntry } from '../config/entries.ts';
import type { Installation } from '../config/installation.ts';
import { agentEntries, type Config } from '../config/schema.ts';
import type { ToolVersion } from '../store/lifecycle.ts';
import { findAgent } from '../agents/agents.ts';
import { isOn, listTools } from './catalog.ts';
import { satisfies } from './choose.ts';
import { detectHost } from './host-versions.ts';
import { findLanguage } from '../languages/languages.ts';
import { readRecord, type Choice } from './record.ts';

/** The entries of the languages and agents that are turned on. */
export const activeEntries = (config: Config): ToolEntry[] =>
  [
    ...config.programming_tools.filter(({ name }) => findLanguage(name)),
    ...agentEntries(config).filter(({ name }) => findAgent(name)),
  ].filter(isOn);

function desiredVersion(entry: ToolEntry, choice: Choice | undefined, host: string | undefined): string | undefined {
  const current = choice && satisfies(choice, entry) ? choice : undefined;
  if (entry.mode === 'pin') return current?.version ?? entry.pinned_version;
  if (entry.mode === 'mirror' && host && host !== current?.asked) return host;
  return current?.version;
}

export async function versionReport(installation: Installation, config: Config): Promise<ToolVersion[]> {
  const entries = activeEntries(config);
  const host = await detectHost(entries.map(({ name }) => name));
  const record = readRecord(installation);
  const images = listTools(installation, config).map(({ name, enabled }) => (enabled ? record.built[name] : undefined));
  return entries.map((entry) => {
    const { name, mode } = entry;
    const desired = desiredVersion(entry, record.chosen[name], host[name]);
    // A language is in every tool's image, so an outdated one is reported first.
    const parts = images.flatMap((image) => image?.[name] ?? []);
    const built = parts.find(({ version }) => version !== desired) ?? parts[0];
    return { name, mode, host: host[name], desired, built: built?.version, extras: built?.extras };
  });
}

export function driftWarning(report: ToolVersion[]): string | undefined {
  const drifted = report
    .filter(({ desired, built }) => desired && built && desired !== built)
    .map(({ name, desired, built }) => `${name} is built at ${built} and should be ${desired}`);
  return drifted.length > 0 ? `${drifted.join('; ')}. Run cooper update.` : undefined;
}
