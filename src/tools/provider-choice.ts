/**
 * Refuses to start an agent whose user chose a model provider that a barrel would not use. The agent's settings are
 * worked out twice, as on the host and as in a barrel, and compared.
 */
import { join, relative, resolve } from 'node:path';
import type { Agent } from '../agents/agent.ts';
import type { AgentSetup, Layer } from '../agents/provider-setting.ts';
import { canonical } from '../config/installation.ts';
import type { Config } from '../config/schema.ts';
import { UserError } from '../errors.ts';
import { isInside } from '../files/untrusted.ts';
import { parseSettings, readSettings, readSystemSettings } from './agent-settings.ts';
import { providerConflict } from './provider-conflict.ts';

type Environment = Record<string, string | undefined>;

export interface ProviderInputs {
  /** The environment of `cooper cli`. */
  env: Environment;
  hostHome: string;
  workspace: string;
  config: Config;
  /** Absent when the command is not the agent itself. */
  agentArgs?: string[];
  /** `stateRoot(…)`. Without it, the settings in an agent's private state are not checked. */
  stateHome?: string;
  /** The `env` of the trusted project file. */
  projectEnv?: Environment;
  /** Whether a barrel is kept from this file of the workspace, by `hide` or because it works on a task. */
  isHidden?(relativePath: string): boolean;
  /** The environment of `cooper up`, which supplies any key that `env` lacks. */
  supervisorEnv?: Environment;
  /** Where /etc is found. */
  systemRoot?: string;
}

/** The variables of the caller that the check depends on. */
export const providerVariables = (agent: Agent): string[] => [
  ...agent.provider.variables,
  ...agent.credentials.map(({ env }) => env),
];

export function checkProviderChoice(agent: Agent, inputs: ProviderInputs): void {
  const { env, hostHome, workspace, config, agentArgs, supervisorEnv = process.env, systemRoot = '/' } = inputs;
  const secrets = config.secrets.map((secret) => secret.env);
  const names = agent.credentials.map((credential) => credential.env);
  const keys = names.filter(
    (name) =>
      (env[name] || supervisorEnv[name])?.trim() ||
      config.secrets.some((secret) => secret.env === name && secret.from_command),
  );
  // A key that comes from `cooper up` belongs to the provider that was chosen there.
  const usesSupervisorKey = keys.some((name) => !env[name] && !secrets.includes(name));
  const onHost = (variables: Environment): AgentSetup => ({
    env: variables,
    home: hostHome,
    workspace,
    args: agentArgs ?? [],
    read: (file, format) => readSettings(resolve(workspace, file), format),
    readSystem: (path, format) => readSystemSettings(join(systemRoot, path), format),
    parse: parseSettings,
  });
  const { settings } = agent.provider;
  const ofSupervisor = usesSupervisorKey ? settings(onHost(supervisorEnv)) : [];
  const { configured, effective } = barrelSetups(agent, inputs, keys);
  const conflict = providerConflict(agent, {
    host: [
      ...settings(onHost(env)),
      ...ofSupervisor.map((one) => ({ ...one, source: one.source ?? 'the environment of `cooper up`' })),
    ],
    configured: settings(configured),
    effective: settings(effective),
    privateHome: config.agent_state === 'private' ? inputs.stateHome : undefined,
    keys,
    secrets,
  });
  if (conflict) throw new UserError(conflict);
}

/** A barrel as the user configured it, and as it is once Cooper has added its own arguments and first-run settings. */
function barrelSetups(
  agent: Agent,
  { hostHome, workspace, config, agentArgs, stateHome, projectEnv, isHidden }: ProviderInputs,
  keys: string[],
): { configured: AgentSetup; effective: AgentSetup } {
  const home = config.agent_state === 'shared' ? hostHome : stateHome;
  const mounted = [workspace, ...(home ? agent.state.map((folder) => join(home, folder)) : [])];
  // A link that leads out of its mount leads nowhere in a barrel, and is not followed here.
  const isVisible = (file: string): boolean =>
    mounted.some((folder) => isInside(file, folder) && isInside(canonical(file), canonical(folder))) &&
    !(isInside(file, workspace) && isHidden?.(relative(workspace, file)));
  const env = {
    ...Object.fromEntries(config.barrel_env_vars.map(({ name, value }) => [name, value])),
    ...projectEnv,
    ...Object.fromEntries(keys.map((name) => [name, 'placeholder'])),
  } as Record<string, string>;
  const configured: AgentSetup = {
    env,
    home: home ?? hostHome,
    workspace,
    args: agentArgs ?? [],
    read: (file, format) => (isVisible(resolve(workspace, file)) ? readSettings(resolve(workspace, file), format) : []),
    readSystem: () => [],
    parse: parseSettings,
  };
  const seeds = agent.seed?.({ workspace, env }) ?? {};
  const seeded = (file: string): Layer[] =>
    [seeds[relative(configured.home, file)]].flatMap((data) => (data ? [{ source: file, data }] : []));
  const keyArgs = agentArgs && keys.length > 0 ? (agent.keyArgs ?? []) : [];
  const effective: AgentSetup = {
    ...configured,
    args: [...keyArgs, ...configured.args],
    read: (file, format) => [...seeded(file), ...configured.read(file, format)],
  };
  return { configured, effective };
}
