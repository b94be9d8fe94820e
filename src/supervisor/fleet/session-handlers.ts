/** The requests by which a command enters and leaves a barrel. */
import { findAgent } from '../../agents/agents.ts';
import type { Environment } from '../../barrels/environment.ts';
import { chooseProfile } from '../../config/profiles.ts';
import type { Prompt, RequestOf, Updates, Where } from '../../control/schema.ts';
import type { Client, Handlers } from '../../control/server.ts';
import type { Credentials } from '../../credentials/credentials.ts';
import { UserError } from '../../errors.ts';
import type { Store } from '../../store/store.ts';
import { printable } from '../../text/printable.ts';
import type { Checkpoints } from '../checkpoints/checkpoints.ts';
import type { Logins } from '../logins/logins.ts';
import type { ActiveCommand, Barrel } from './barrel.ts';
import type { Fleet } from './fleet.ts';
import type { BarrelLauncher } from './launcher.ts';
import { noticesHandler } from './notices.ts';
import type { ProjectState } from './project-state.ts';
import type { ChosenProvider, Providers } from './providers.ts';
import { barrelsIn } from './select.ts';
import type { SessionPlanner } from './session-plan.ts';
import type { UserSetups } from './user-setup.ts';

interface Parts {
  store: Store;
  fleet: Pick<Fleet, 'all' | 'named' | 'find'>;
  launcher: BarrelLauncher;
  credentials: Pick<Credentials, 'secretsFor'>;
  setups: UserSetups;
  logins: Pick<Logins, 'choice' | 'update' | 'keepKey' | 'notices'>;
  state: Pick<ProjectState, 'prepare'>;
  checkpoints: Pick<Checkpoints, 'beforeAgent'>;
  planSession: SessionPlanner;
  nextPrompt(request: RequestOf<'open'>, updates: Updates): Promise<Prompt | undefined>;
  providers: Pick<Providers, 'choose' | 'chooseAgain'>;
  /** Lists the tasks again. */
  onTaskOpened(): void;
}

export function sessionHandlers(
  parts: Parts,
): Handlers<'open' | 'attach' | 'rejoin' | 'finish' | 'keep-key' | 'notices'> {
  const { store, fleet, launcher, credentials, planSession } = parts;
  const sessions = new WeakMap<Client, { barrel: Barrel; command: ActiveCommand }>();

  /** The barrel counts as in use until the client finishes or disconnects. */
  const enter = (client: Client, barrel: Barrel, command: ActiveCommand = { warnings: [] }): void => {
    barrel.activeCommands.add(command);
    sessions.set(client, { barrel, command });
    client.onClose(() => barrel.activeCommands.delete(command));
  };
  const addSecretsOf = async (barrel: Barrel, env: Environment): Promise<ChosenProvider | undefined> => {
    const provider = await parts.providers.chooseAgain(barrel, env);
    if (!barrel.setup) await parts.setups.refresh(barrel, env);
    const agent = findAgent(barrel.record.tool);
    const secrets = await credentials.secretsFor(store.getState().config, agent, env, provider?.plan.withheld);
    await launcher.addSecrets(barrel, [...secrets, ...(provider?.secrets ?? [])]);
    return provider;
  };

  return {
    ...noticesHandler(store),

    async open(request, { client, ...updates }) {
      const { place, env, agentArgs } = request;
      // A misspelt profile is refused before any question.
      chooseProfile(store.getState().config, request.profile);
      const prompt = await parts.nextPrompt(request, updates);
      if (prompt) return prompt;
      const { id, profile } = request.maintenance
        ? { id: place, profile: undefined }
        : launcher.choose(place, request.profile, updates.note);
      // The choice of a provider reads the agent's settings in the project's state.
      await parts.state.prepare(id, { ...updates, signal: client.signal });
      const provider = request.maintenance ? undefined : await parts.providers.choose(id, env, agentArgs);
      provider?.plan.notes.forEach((text) => updates.note(printable(text)));
      const running = fleet.find(id)?.running;
      if (running) updates.likely(running.helperAddress);
      const command = { warnings: [] };
      const barrel = await launcher.ensureRunning(id, {
        ...updates,
        env,
        provider,
        profile,
        command,
        signal: client.signal,
      });
      enter(client, barrel, command);
      await parts.logins.choice.choose(barrel, command, request.account, agentArgs !== undefined);
      for (const text of await parts.logins.notices(barrel, agentArgs)) updates.note(printable(text));
      if (barrel.record.task !== undefined) parts.onTaskOpened();
      if (agentArgs !== undefined) await parts.checkpoints.beforeAgent(barrel.running.name, updates);
      return planSession(barrel, env, agentArgs, provider?.plan);
    },

    async attach({ where, env }, { client }) {
      const barrel = fleet.named(where.tool ?? '') ?? barrelToAttach(store, barrelsIn(fleet, where), where);
      enter(client, barrel);
      const provider = await addSecretsOf(barrel, env);
      return planSession(barrel, env, undefined, provider?.plan);
    },

    async rejoin({ barrel: name, env }, { client }) {
      const barrel = fleet.named(name);
      if (!barrel) return;
      enter(client, barrel);
      await addSecretsOf(barrel, env);
    },

    'keep-key': ({ barrel, key, isLogin }) => parts.logins.keepKey(barrel, key, isLogin),

    async finish(_request, { client }) {
      const session = sessions.get(client);
      if (!session) return [];
      const { barrel, command } = session;
      await Promise.all([barrel.guard.check(), parts.logins.update(barrel)]);
      await barrel.guardFailure;
      barrel.activeCommands.delete(command);
      return command.warnings;
    },
  };
}

/** One with a detached agent, if there is one. */
function barrelToAttach(store: Store, found: [Barrel, ...Barrel[]], where: Where): Barrel {
  const { barrels } = store.getState();
  const detached = found.filter(({ running }) =>
    barrels.some(({ name, sessions }) => name === running.name && sessions.some(({ attached }) => !attached)),
  );
  const exact = detached.find(({ record }) => record.task === where.task);
  const choices = detached.map(
    ({ record }) => `\`cooper attach ${record.tool}${record.task ? ` --task ${record.task}` : ''}\``,
  );
  if (new Set(choices).size > 1 && !(where.tool && exact))
    throw new UserError(`Several agents are detached here. Choose one: ${choices.join(', ')}.`);
  return exact ?? detached[0] ?? found[0];
}
