import { homedir } from 'node:os';
import { relative } from 'node:path';
import { hasLogin } from '../../credentials/logins.ts';
import { environmentFor, type Environment } from '../../barrels/environment.ts';
import { REVIEW_TOOL } from '../../barrels/identity.ts';
import { userName } from '../../barrels/generated-files.ts';
import { isInside } from '../../files/untrusted.ts';
import { HOME } from '../../protocol/barrel-paths.ts';
import { findAgent } from '../../agents/agents.ts';
import type { Opened } from '../../control/schema.ts';
import type { Credentials } from '../../credentials/credentials.ts';
import type { ProviderPlan } from '../../providers/plan.ts';
import type { RuntimeInfo } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import type { Logins } from '../logins/logins.ts';
import type { Barrel } from './barrel.ts';

const TIME_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone ?? 'UTC';

/** How to run a command in a running barrel. With `agentArgs`, the command is its tool. */
export type SessionPlanner = (
  barrel: Barrel,
  caller: Environment,
  agentArgs?: string[],
  provider?: ProviderPlan,
) => Promise<Opened>;

interface Parts {
  store: Store;
  info: RuntimeInfo;
  logins: Pick<Logins, 'prepare'>;
  credentials: Pick<Credentials, 'secretsFor' | 'tokenFor'>;
}

export const sessionPlanner = (parts: Parts): SessionPlanner => planSession.bind(undefined, parts);

async function planSession(
  { store, info, credentials, logins }: Parts,
  barrel: Barrel,
  caller: Environment,
  agentArgs?: string[],
  provider?: ProviderPlan,
): Promise<Opened> {
  const { running, record, setup } = barrel;
  const login = await logins.prepare(barrel);
  const { config } = store.getState();
  const agent = findAgent(running.tool);
  const placeholders: Environment = {};
  const secrets =
    running.tool === REVIEW_TOOL ? [] : await credentials.secretsFor(config, agent, caller, provider?.withheld);
  for (const { env, placeholder, variables } of secrets) {
    Object.assign(placeholders, variables);
    const alias = agent?.credentials.find((credential) => credential.env === env)?.alias;
    if (alias) placeholders[alias] ??= placeholder;
    placeholders[env] = placeholder;
  }
  const env = environmentFor({
    barrel: running,
    config,
    agent,
    caller,
    placeholders,
    provider: provider?.env,
    project: record.env,
    user: userName(info),
    timeZone: TIME_ZONE,
    clipboardToken: credentials.tokenFor(running.key),
  });
  for (const defaults of secrets.flatMap((secret) => secret.defaults ?? []))
    if (!Object.keys(defaults).some((name) => name in env)) Object.assign(env, defaults);
  const hasKey = agent?.credentials.some(({ env: name }) => name in placeholders || provider?.env[name]);
  const keyArgs = (hasKey && provider?.usesKeyArgs !== false && agent?.keyArgs) || [];
  // A custom tool is the command of its name, if its image has one.
  const custom = ['bash', '-c', 'command -v "$0" >/dev/null && exec "$0" "$@"; exec bash "$@"', running.tool];
  const argv =
    agentArgs &&
    (agent
      ? [agent.bin, ...keyArgs, ...agent.args(agentArgs)]
      : [...(running.tool === 'shell' ? ['bash'] : custom), ...agentArgs]);
  return {
    barrel: running.name,
    helperAddress: running.helperAddress,
    node: info.node,
    start: {
      argv,
      env: { ...setup?.env, ...env },
      setup: setup?.version,
      cwd: running.workspace,
      // Shared state is the host's own, and has its choice already.
      override: config.agent_state === 'shared' ? undefined : provider?.state,
      logins: login?.edits,
      seed: agent?.seed?.({
        workspace: running.workspace,
        env,
        hasLogin: login?.hasLogin ?? hasLogin(agent, homedir()),
      }),
    },
    shared: record.mounts
      .filter(({ target }) => target !== HOME && isInside(target, HOME))
      .map(({ target }) => relative(HOME, target)),
    clipboardWrite: config.clipboard_write,
    monitorKey: config.monitor_key.slice(-1),
  };
}
