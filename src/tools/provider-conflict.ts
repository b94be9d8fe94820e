/** Compares the provider that the user chose with the one that a barrel would use. Pure. */
import type { Agent } from '../agents/agent.ts';
import type { ProviderSetting } from '../agents/provider-setting.ts';
import { printable } from '../text/printable.ts';

export interface ProviderSettings {
  host: ProviderSetting[];
  /** In a barrel, by the user's configuration alone. */
  configured: ProviderSetting[];
  /** In a barrel, after what Cooper adds for a key. */
  effective: ProviderSetting[];
  /** The home folder of the agent's state, unless that is shared with the host. */
  privateHome?: string;
  /** The agent's key variables that have a value. */
  keys: string[];
  /** The variables that have a `secrets` entry, which names the hosts that get their value. */
  secrets: string[];
}

const describe = ({ name, source, target }: ProviderSetting): string =>
  printable(`${name}${source ? ` in ${source}` : ''} chooses ${target}`);

/** Why the agent must not start, with the remedy, or undefined if it may. */
export function providerConflict(agent: Agent, settings: ProviderSettings): string | undefined {
  const { host, configured, effective, privateHome, keys, secrets } = settings;
  const find = (list: ProviderSetting[], { topic }: ProviderSetting): ProviderSetting | undefined =>
    list.find((other) => other.topic === topic);
  const unset = (names: string[]): string => `unset ${names.join(' and ')} for \`cooper cli\` and \`cooper up\``;

  for (const chosen of configured.filter(({ target }) => target)) {
    if (find(effective, chosen)?.value === chosen.value) continue;
    return (
      `${describe(chosen)}, but with ${keys.join(' and ')} set, Cooper would start ${agent.title} on its default ` +
      `provider. To keep your choice, ${unset(keys)}.`
    );
  }

  for (const chosen of host.filter(({ target }) => target)) {
    const inBarrel = find(configured, chosen);
    // `barrel_env_vars`, a project's `env` and the private state are there for barrels alone, so they may differ.
    const isForBarrels =
      inBarrel &&
      (!inBarrel.source ||
        agent.provider.variables.includes(inBarrel.source) ||
        (inBarrel.target && privateHome && inBarrel.source.startsWith(`${privateHome}/`)));
    if (!isForBarrels && !(inBarrel?.target && inBarrel.value === chosen.value)) {
      return (
        `${describe(chosen)}, but a barrel does not get that setting, and ${agent.title} would send your prompts ` +
        `and key to another provider. Remove the setting, or ${agent.provider.remedy}. docs/agents.md has examples.`
      );
    }
    const misdirected = keys.filter((name) => chosen.keys?.includes(name) && !secrets.includes(name));
    if (misdirected.length > 0) {
      return (
        `${describe(chosen)}, but Cooper would send ${misdirected.join(' and ')} to the default provider of ` +
        `${agent.title}. Add a \`secrets\` entry that names the key's hosts, or ${unset(misdirected)}.`
      );
    }
  }
  return undefined;
}
