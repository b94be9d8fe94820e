/**
 * Works out which provider the user chose for an agent. Only what no barrel can write decides where a key goes. The
 * plan is made once more with the other files, to refuse a choice of theirs that would fail or be passed over.
 */
import { join, relative, resolve } from 'node:path';
import type { Agent } from '../agents/agent.ts';
import type { Config } from '../config/schema.ts';
import { isInside } from '../files/untrusted.ts';
import { authorityOf, originKey } from '../policy/host-name.ts';
import { isCredentialName } from '../setup/credentials.ts';
import { HostFiles, type WritableFolder } from '../setup/host-files.ts';
import { parseTable } from '../text/settings-format.ts';
import { claude } from './agents/claude.ts';
import { codex } from './agents/codex.ts';
import { copilot } from './agents/copilot.ts';
import { gemini } from './agents/gemini.ts';
import { opencode } from './agents/opencode.ts';
import { CONFIGURED, ProviderPlan, refuse, type Key } from './plan.ts';
import { filesIn, parseSettings, readSettingsFile, type SettingsFile } from './settings-files.ts';
import { describe, type Format, type HostSettings, type Layer, type Variables } from './settings.ts';

const PLANNERS: Record<string, (plan: ProviderPlan, host: HostSettings) => void> = {
  ...{ claude, codex, copilot, gemini, opencode },
};

export interface ChoiceInputs {
  /** The environment of `cooper cli`. */
  env: Variables;
  /** The environment of `cooper up`, which supplies any key that `env` lacks. */
  supervisorEnv: Variables;
  hostHome: string;
  workspace: string;
  config: Config;
  agentArgs?: string[];
  startsAgent: boolean;
  /** The host's folder that holds the agent's state, laid out like a home. */
  stateHome: string;
  /** The folders that barrels can write, or once could. */
  writable: WritableFolder[];
  /** Whether the barrel is kept from this file of the workspace, by `hide` or because it works on a task. */
  isHidden(relativePath: string): boolean;
  placeholderFor(name: string, value: string): string;
  /** Where /etc is found. */
  systemRoot?: string;
}

export function chooseProvider(agent: Agent, inputs: ChoiceInputs): ProviderPlan {
  const { config, workspace, hostHome, stateHome, systemRoot = '/' } = inputs;
  const { env, withheld } = environmentOf(agent, inputs);
  const state = agent.state.map((folder) => join(stateHome, folder));
  const host = new HostFiles([...inputs.writable, ...[workspace, ...state].map((path) => ({ path, hides: false }))]);
  const files = new Map<string, SettingsFile | undefined>();
  const fileAt = (path: string): SettingsFile | undefined => {
    if (!files.has(path)) files.set(path, readSettingsFile(host, path));
    return files.get(path);
  };
  const planWith = (counts: (file: SettingsFile) => boolean): ProviderPlan => {
    const readText = (path: string): string | undefined => {
      const file = fileAt(resolve(workspace, path));
      return file && counts(file) ? file.text : undefined;
    };
    const read = (path: string, format: Format): Layer[] => {
      const text = readText(path);
      return text === undefined ? [] : [parseSettings(text, format, resolve(workspace, path))];
    };
    const plan = new ProviderPlan({
      placeholderFor: inputs.placeholderFor,
      secrets: config.secrets.map((secret) => secret.env),
      defaults: agent.credentials.map((credential) => credential.env),
    });
    PLANNERS[agent.name]?.(plan, {
      ...{ env, home: hostHome, workspace, args: inputs.agentArgs ?? [], bridgePort: config.bridge_port },
      ...{ read, readText, parse: parseSettings },
      configured: {
        source: CONFIGURED,
        data: Object.fromEntries(config.barrel_env_vars.map(({ name, value }) => [name, value])),
      },
      readSystem: (path, format) =>
        (path.endsWith('.d') ? filesIn(join(systemRoot, path), format) : [join(systemRoot, path)]).flatMap((file) =>
          read(file, format),
        ),
      // The agent reports a damaged file of its own, and a shell in the barrel must still open to repair it.
      readState: (path, format) => [
        { data: parseTable(readSettingsFile(host, join(stateHome, path))?.text ?? '', format) },
      ],
    });
    return plan;
  };

  const plan = planWith(({ isUsers }) => isUsers);
  for (const name of withheld) plan.withheld.add(name);
  // A shell must open whatever the project says, so that the user can repair it.
  if (!inputs.startsAgent || [...files.values()].every((file) => file?.isUsers ?? true)) return plan;
  const asOnHost = planWith(() => true);
  plan.usesKeyArgs &&= asOnHost.usesKeyArgs;
  const isVisible = ({ real }: SettingsFile): boolean =>
    isInside(real, workspace)
      ? !inputs.isHidden(relative(workspace, real))
      : state.some((folder) => isInside(real, folder));
  const writableFile = ({ source }: Key['from']): SettingsFile | undefined => {
    const file = files.get(source ?? '');
    return file?.isUsers ? undefined : file;
  };
  for (const endpoint of asOnHost.endpoints.filter(({ paths }) => paths.length > 0)) {
    if (plan.endpoints.some((other) => originKey(other) === originKey(endpoint))) continue;
    const file = writableFile(endpoint.from);
    const choice = `chooses ${authorityOf(endpoint)}, but a barrel can write ${file ? 'that file' : 'a file that leads there'}`;
    const remedy = 'Make the same choice in your environment, or in a settings file outside the workspace';
    if (file && !isVisible(file)) refuse(endpoint.from, `${choice}, and this barrel does not get it. ${remedy}`);
    const key = asOnHost.keys.find(
      ({ from, source, endpoints }) =>
        endpoints.includes(endpoint) && (!writableFile(from) || source.kind === 'aws' || source.kind === 'google'),
    );
    if (key && !(key.source.kind === 'aws' && plan.hasSecretsEntry('AWS_SECRET_ACCESS_KEY'))) {
      const what = key.source.kind === 'value' ? describe(key.from) : 'your credentials';
      refuse(endpoint.from, `${choice}, so it cannot decide who gets ${what}. ${remedy}`);
    }
    plan.notes.push(`${describe(endpoint.from)} ${choice}, so it gets no rule and no key. ${remedy}.`);
  }
  return plan;
}

/** A key that comes from `cooper up` belongs to the provider that was chosen there, and goes to no other. */
function environmentOf(agent: Agent, { env, supervisorEnv }: ChoiceInputs): { env: Variables; withheld: string[] } {
  const { variables: routing, related } = agent.provider;
  const own = agent.credentials.map((credential) => credential.env);
  const isKey = (name: string): boolean => own.includes(name) || (related.test(name) && isCredentialName(name));
  const valuesOf = (from: Variables, wanted: (name: string) => boolean): Variables =>
    Object.fromEntries(Object.entries(from).filter(([name, value]) => value?.trim() && wanted(name)));
  const keys = valuesOf(supervisorEnv, isKey);
  const differing = routing.filter((name) => (env[name] || '') !== (supervisorEnv[name] || ''));
  const given = valuesOf(env, () => true);
  if (differing.length === 0) return { env: { ...keys, ...given }, withheld: [] };
  const choosesNothing = differing.every((name) => !env[name]) && !Object.keys(given).some(isKey);
  if (choosesNothing && Object.keys(keys).length > 0) {
    const ofSupervisor = valuesOf(supervisorEnv, (name) => routing.includes(name) || related.test(name));
    return { env: { ...ofSupervisor, ...keys, ...given }, withheld: [] };
  }
  const isElsewhere = differing.some((name) => supervisorEnv[name]);
  return { env, withheld: isElsewhere ? own.filter((name) => !given[name]) : [] };
}
