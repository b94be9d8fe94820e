/** Gives a barrel the model provider that the user chose: its rules, its keys and its settings. */
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { findAgent } from '../../agents/agents.ts';
import type { Environment } from '../../barrels/environment.ts';
import type { BarrelId } from '../../barrels/identity.ts';
import { knownBarrels } from '../../barrels/record.ts';
import { canonical, type Installation } from '../../config/installation.ts';
import { hiddenPaths, loadProject } from '../../config/project/project.ts';
import { headerValue, type Credentials, type NamedSecret } from '../../credentials/credentials.ts';
import { isInside } from '../../files/untrusted.ts';
import { originKey } from '../../policy/host-name.ts';
import { chooseProvider } from '../../providers/choose.ts';
import {
  awsVariables,
  googleSource,
  helperSource,
  withCloudCommands,
  type SourceInputs,
} from '../../providers/key-sources.ts';
import type { Key, ProviderPlan } from '../../providers/plan.ts';
import { addRoutes, providerRules, type ProviderRecord } from '../../providers/record.ts';
import type { RuntimeInfo } from '../../runtime/runtime.ts';
import { HostFiles } from '../../setup/host-files.ts';
import { stateRoot } from '../../state/folders.ts';
import type { Store } from '../../store/store.ts';
import type { Rollout } from '../rollout.ts';
import type { RuleSet } from '../rules.ts';
import type { Barrel } from './barrel.ts';
import type { Fleet } from './fleet.ts';

interface Parts {
  installation: Installation;
  store: Store;
  info: RuntimeInfo;
  credentials: Pick<Credentials, 'placeholderFor' | 'awsSecret' | 'secretFrom'>;
  fleet: Pick<Fleet, 'update'>;
  rules: Pick<RuleSet, 'setBarrel'>;
  rollout: Pick<Rollout, 'start' | 'done'>;
  extraCas(): string;
}

export interface ChosenProvider {
  plan: ProviderPlan;
  secrets: NamedSecret[];
  /** Undefined for the agent's default provider. */
  record?: ProviderRecord;
}

export class Providers {
  constructor(private readonly parts: Parts) {}

  /** Reads the choice and fetches its keys, and changes nothing. Undefined for a tool that is no agent. */
  async choose(
    id: BarrelId,
    env: Environment,
    agentArgs?: string[],
    startsAgent = agentArgs !== undefined,
  ): Promise<ChosenProvider | undefined> {
    const { installation, store, info, credentials, extraCas } = this.parts;
    const { workspace } = id;
    const agent = findAgent(id.tool);
    if (!agent) return undefined;
    const { config } = store.getState();
    const { project } = loadProject(installation, workspace);
    const hidden = startsAgent && project?.hide.length ? await hiddenPaths(workspace, project.hide) : [];
    const known = knownBarrels(installation).flatMap((barrel) => barrel.writable);
    const mounted = project?.mounts.flatMap(({ source, writable }) => (writable ? source : [])) ?? [];
    const writable = [...new Set([workspace, ...mounted, ...known])].map((path) => ({
      path: canonical(path),
      hides: false,
    }));
    const plan = chooseProvider(agent, {
      ...{ env, supervisorEnv: process.env, hostHome: homedir(), workspace, config, agentArgs, startsAgent, writable },
      stateHome: stateRoot(installation, config, agent, workspace),
      // A task's clone may lack any file of the workspace.
      isHidden: (file) =>
        id.task !== undefined ||
        info.remote ||
        hidden.some(({ path }) => isInside(resolve(workspace, file), resolve(workspace, path))),
      placeholderFor: (name, value) => credentials.placeholderFor(name, value),
    });
    const inputs: SourceInputs = {
      ...{ env: env.PATH ? env : process.env, home: homedir(), cwd: installation.home, host: new HostFiles(writable) },
      upstream: () => ({ extraCas: extraCas(), upstreamProxy: store.getState().config.upstream_proxy }),
      warn: (topic, text) => store.getState().warn(topic, text),
    };
    const secrets: NamedSecret[] = [];
    for (const key of plan.keys) if (key.endpoints.length > 0) secrets.push(await this.#secretOf(key, inputs));
    for (const { aws, env: name, placeholder, variables } of secrets)
      if (aws) Object.assign(plan.env, variables, { [name]: placeholder });
    const routes = plan.endpoints.flatMap(({ host, port, paths }) => paths.map((path) => ({ host, port, ...path })));
    const isDefault = routes.length + Object.keys(plan.files).length === 0;
    const loginGateways = Object.fromEntries(
      plan.loginGateways.map(({ host, endpoint }) => [originKey(endpoint), host]),
    );
    const record = { routes: addRoutes([], routes), files: plan.files, loginGateways, args: plan.args };
    return { plan, secrets, record: isDefault ? undefined : record };
  }

  /** The same for a command that runs already. */
  chooseAgain({ record }: Barrel, env: Environment): Promise<ChosenProvider | undefined> {
    return this.choose(record, env, record.provider?.args, false);
  }

  /** Puts a new command's choice into force. Without one, that of the barrel's record. */
  async apply(barrel: Barrel, chosen?: ChosenProvider): Promise<void> {
    const { fleet, rules, rollout } = this.parts;
    const before = barrel.record;
    if (chosen && (chosen.record ?? before.provider)) {
      const routes = addRoutes(before.provider?.routes ?? [], chosen.record?.routes ?? []);
      const loginGateways = { ...before.provider?.loginGateways, ...chosen.record?.loginGateways };
      // A shell beside the agent leaves them as they are.
      const args = chosen.record?.args?.length ? chosen.record.args : before.provider?.args;
      fleet.update(barrel, { provider: { routes, loginGateways, files: chosen.record?.files ?? {}, args } });
    }
    const hasNewRules = rules.setBarrel(barrel.running.name, providerRules(barrel.running, barrel.record.provider));
    if (hasNewRules || barrel.record !== before) rollout.start();
    // Another command may have started the same change.
    if (barrel.record.provider) await rollout.done;
  }

  async #secretOf({ from, source, placeholder, endpoints }: Key, inputs: SourceInputs): Promise<NamedSecret> {
    const { credentials, store } = this.parts;
    const hosts = [...new Set(endpoints.map(({ host }) => host))];
    const bound = { env: from.name, hosts, origins: endpoints.map(originKey), placeholder, ownHosts: true };
    if (source.kind === 'value') return { ...bound, value: headerValue(from.name, source.value) };
    if (source.kind === 'aws') {
      const aws = await credentials.awsSecret(
        store.getState().config,
        hosts,
        awsVariables(from, source, inputs),
        (usual) => withCloudCommands(usual, source, inputs),
      );
      return { ...aws, origins: bound.origins };
    }
    const fetched =
      source.kind === 'google'
        ? withCloudCommands(googleSource(from, source, inputs), source, inputs)
        : helperSource(from, source, inputs);
    return { ...(await credentials.secretFrom(from.name, hosts, fetched)), ...bound };
  }
}
