/** Answers `cooper cli`: brings a folder's barrel up to date, and says how to run a command in it. */
import { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import { Writable } from 'node:stream';
import { hasLogin, loginsToOffer, settleLoginOffer, storedTokens } from '../barrels/agent-state.ts';
import { environmentFor, type Environment } from '../barrels/environment.ts';
import { REVIEW, type Place } from '../barrels/identity.ts';
import { userName } from '../barrels/kit.ts';
import { stateRoot } from '../barrels/mounts.ts';
import { runInBarrel } from '../barrels/run.ts';
import { loadProject, type Project } from '../config/project/project.ts';
import { messageOf, UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { isInside } from '../files/untrusted.ts';
import { HOME } from '../protocol/barrel-paths.ts';
import { fingerprint } from '../protocol/fingerprint.ts';
import type { Software } from '../runtime/runtime.ts';
import { findAgent } from '../tools/agents.ts';
import { enableTool, requireTool } from '../tools/catalog.ts';
import { recordBuilt, softwareFor } from '../tools/software.ts';
import { buildOptions } from '../tools/upstream.ts';
import { checkFolder } from '../workspace/plan.ts';
import { blueprintOf, forbiddenPaths, viewOf, type Blueprint } from './blueprint.ts';
import type { Updates } from './client.ts';
import type { Opened, Question, RequestOf } from './control-schema.ts';
import type { Barrel } from './fleet.ts';
import type { NamedSecret } from './keys.ts';
import type { Stack } from './stack.ts';

/** On a remote engine every workspace is a task. */
export const REMOTE_TASK = 'remote';

const TIME_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone ?? 'UTC';

export class Opener {
  constructor(private readonly stack: Stack) {}

  /** The next thing that the user must be asked. Without a terminal, each has its default. */
  async question({ place, asked }: RequestOf<'open'>, { note }: Updates): Promise<Question | undefined> {
    const { installation, store, settings, runtime } = this.stack;
    checkFolder(installation, place.workspace, forbiddenPaths(runtime.info));
    const tool = requireTool(installation, store.getState().config, place.tool);
    if (!tool.enabled) {
      if (asked && !asked.enable) return { question: 'enable', title: tool.title };
      await enableTool(installation, tool.name);
      settings.refresh('cli');
      note?.(`${tool.title} is now enabled.`);
    }
    const { untrusted } = loadProject(installation, place.workspace);
    if (untrusted && asked && asked.trust === undefined) return { question: 'trust' };
    if (untrusted && !asked) note?.(`${untrusted} is not trusted, so it is ignored. Review it with \`cooper trust\`.`);
    const agent = findAgent(place.tool);
    if (!agent || !asked) return undefined;
    const root = stateRoot(installation, store.getState().config, agent);
    const files = loginsToOffer(agent, root);
    if (files.length > 0 && asked.login === undefined) return { question: 'login', title: agent.title, files };
    if (files.length > 0) settleLoginOffer(agent, root, asked.login === true);
    if (files.length > 0 && asked.login)
      this.stack.keys.remember(agent.name, storedTokens(agent, root).map(fingerprint));
    return undefined;
  }

  /** The barrel, running. `visit` is entered in it before any other caller can find it idle. */
  async ensure(wanted: Place, caller: Environment, visit: string[], updates: Updates = {}): Promise<Barrel> {
    const { fleet, runtime, tasks, keys, store } = this.stack;
    const place = { ...wanted, task: wanted.task ?? (runtime.info.remote ? REMOTE_TASK : undefined) };
    if (place.task !== wanted.task)
      updates.note?.(
        `The engine is remote, so this is the task "${REMOTE_TASK}". Bring its work here with \`cooper apply ${REMOTE_TASK}\`.`,
      );
    const task = place.task === undefined ? undefined : { workspace: place.workspace, name: place.task };
    const clone = task && (await tasks.open(task));
    const [blueprint, secrets] = await Promise.all([
      this.#blueprint(place, clone, updates),
      place.tool === REVIEW ? [] : keys.secretsFor(store.getState().config, findAgent(place.tool), caller),
    ]);
    this.#learnCredentials(place.tool, secrets);
    const barrel = await fleet.inTurn(place, async () => {
      const found = await this.#reuse(blueprint, updates);
      const running = found ?? (await fleet.start(blueprint, secrets, (text) => updates.progress?.(text)));
      running.visits.add(visit);
      if (!found) blueprint.view.plan?.notes.forEach((text) => updates.note?.(text));
      return running;
    });
    await this.addSecrets(barrel, secrets);
    if (task && place.tool !== REVIEW) await tasks.populate(task);
    if (blueprint.view.project) await fleet.inTurn(place, () => this.#setUpProject(barrel, blueprint, caller, updates));
    return barrel;
  }

  /** Another terminal may have given this barrel another key for the same variable, which goes on working. */
  async addSecrets(barrel: Barrel, secrets: NamedSecret[]): Promise<void> {
    const older = barrel.secrets.filter((old) => !secrets.some(({ placeholder }) => placeholder === old.placeholder));
    barrel.secrets = [...older, ...secrets].slice(-100);
    await this.stack.sync();
  }

  async describe(barrel: Barrel, caller: Environment, agentArgs?: string[]): Promise<Opened> {
    const { store, runtime, keys } = this.stack;
    const { config } = store.getState();
    const { running } = barrel;
    const agent = findAgent(running.tool);
    const placeholders: Environment = {};
    const secrets = running.tool === REVIEW ? [] : await keys.secretsFor(config, agent, caller);
    for (const { env, placeholder } of secrets) {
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
      project: barrel.view?.project?.env,
      user: userName(runtime.info),
      timeZone: TIME_ZONE,
      clipboardToken: keys.tokenFor(running.key),
    });
    const keyArgs = agent?.credentials.some((credential) => credential.env in placeholders)
      ? (agent.keyArgs ?? [])
      : [];
    // A custom tool is the command of its name, if its image has one.
    const custom = ['bash', '-c', 'command -v "$0" >/dev/null && exec "$0" "$@"; exec bash "$@"', running.tool];
    const argv =
      agentArgs &&
      (agent
        ? [agent.bin, ...keyArgs, ...agent.args(agentArgs)]
        : [...(running.tool === 'shell' ? ['bash'] : custom), ...agentArgs]);
    return {
      barrel: running.name,
      ticket: running.ticket,
      node: runtime.info.node,
      start: {
        argv,
        env,
        cwd: running.workspace,
        seed: agent?.seed?.({
          workspace: running.workspace,
          env,
          hasLogin: hasLogin(agent, stateRoot(this.stack.installation, config, agent)),
        }),
      },
      shared: barrel.mounts
        .filter(({ target }) => target !== HOME && isInside(target, HOME))
        .map(({ target }) => relative(HOME, target)),
      clipboardWrite: config.clipboard_write,
    };
  }

  async #blueprint(
    place: Place,
    clone: { folder: string; root: string } | undefined,
    { progress, note }: Updates,
  ): Promise<Blueprint> {
    const { installation, store, runtime } = this.stack;
    const { config } = store.getState();
    const project = place.tool === REVIEW ? undefined : loadProject(installation, place.workspace).project;
    if (place.tool !== REVIEW) this.stack.useProject(place.workspace, project);
    if (!runtime.info.images) refuseImageNeeds(project);
    const prepare = async (): Promise<[Software, Awaited<ReturnType<typeof runtime.prepare>>]> => {
      const chosen = await softwareFor(
        installation,
        config,
        place.tool === REVIEW ? 'shell' : place.tool,
        runtime.info,
        { warn: (text) => note?.(text) },
      );
      const software = { ...chosen, project: project?.image };
      const prepared = await runtime.prepare(software, {
        ...buildOptions(installation, config, (text) => progress?.(text)),
        signal: this.stack.closing,
      });
      await recordBuilt(installation, chosen);
      if (prepared.built.length > 0) void this.stack.reportVersions();
      return [software, prepared];
    };
    // The workspace is looked at last, since a build can take minutes.
    const [software, prepared] = await prepare();
    if (project?.mounts.length && loadProject(installation, place.workspace).project?.digest !== project.digest) {
      throw new UserError(`${project.file}, or a path that it mounts, changed as the barrel was prepared. Try again.`);
    }
    const view = await viewOf(installation, runtime.info, place, clone, project);
    return blueprintOf(installation, config, runtime.info, place, view, software, prepared);
  }

  async #reuse({ place, spec, view, guards }: Blueprint, { note }: Updates): Promise<Barrel | undefined> {
    const { fleet, store } = this.stack;
    const barrel = fleet.at(place);
    if (!barrel) return undefined;
    const sessions = store.getState().barrels.find(({ name }) => name === barrel.running.name)?.sessions ?? [];
    const busy = barrel.visits.size > 0 || sessions.some(({ exitCode }) => exitCode === undefined);
    const outdated = barrel.running.shape !== spec.shape;
    if (!barrel.stopping && (busy || !outdated) && (await this.stack.runtime.isRunning(barrel.running))) {
      try {
        await barrel.guard.follow(view, guards);
        barrel.view = view;
        if (outdated) note?.('This barrel is in use, so changes to its image, mounts or limits wait until it is idle.');
        return barrel;
      } catch (error) {
        if (busy)
          throw new UserError(
            `New files in the workspace could not be guarded (${messageOf(error)}). Restart the barrel in the Containers tab.`,
          );
      }
    }
    await fleet.stop(barrel);
    return undefined;
  }

  /** Before an agent has ever run, what its login files hold can only be the user's. Shared files are the host's. */
  #learnCredentials(tool: string, secrets: NamedSecret[]): void {
    const { installation, store, keys } = this.stack;
    const { config } = store.getState();
    const agent = findAgent(tool);
    if (!agent) return;
    const trusted = !keys.isSignedIn(tool) || config.agent_state === 'shared';
    const tokens = trusted ? storedTokens(agent, stateRoot(installation, config, agent)) : [];
    const hasKey = secrets.some(({ env }) => agent.credentials.some((credential) => credential.env === env));
    if (hasKey || tokens.length > 0) keys.remember(tool, tokens.map(fingerprint));
  }

  async #setUpProject(
    barrel: Barrel,
    { view, folders }: Blueprint,
    caller: Environment,
    { note, progress }: Updates,
  ): Promise<void> {
    const { exposures } = this.stack;
    const { name, ticket } = barrel.running;
    const { ports, onCreate, digest } = view.project!;
    for (const { port, hostPort } of ports) {
      if (!exposures.has(name, port, hostPort))
        await exposures.open(name, port, hostPort, 'project').catch((error: unknown) => note?.(messageOf(error)));
    }
    const marker = join(folders.root, `created-${fingerprint(digest)}`);
    if (onCreate.length === 0 || existsSync(marker)) return;
    const { start } = await this.describe(barrel, caller);
    for (const command of onCreate) {
      let output = '';
      const show = (chunk: Buffer): void =>
        progress?.(`on_create: ${(output = (output + chunk.toString()).slice(-2000)).trimEnd().split('\n').at(-1)}`);
      const sink = new Writable({ write: (chunk: Buffer, _encoding, done) => (show(chunk), done()) });
      progress?.(`on_create: ${command}`);
      const { code } = await (
        await runInBarrel(
          ticket,
          { ...start, argv: ['bash', '-c', command], label: 'on_create' },
          { stdout: sink, stderr: sink },
        )
      ).ended;
      if (code !== 0)
        throw new UserError(
          `on_create failed with exit code ${code}: ${command}\n${output.trimEnd()}\nCorrect it in the project file. It runs again at the next \`cooper cli\`.`,
        );
    }
    writeAtomically(marker, '');
  }
}

function refuseImageNeeds(project: Project | undefined): void {
  const { image, services = {} } = project ?? {};
  const needs = [
    image?.from && 'an image',
    image?.packages.length && 'packages',
    image?.steps.length && 'steps',
    Object.keys(services).length && 'services',
  ];
  if (!needs.some(Boolean)) return;
  throw new UserError(
    `${project!.file} asks for ${needs.filter(Boolean).join(' and ')}, and the bubblewrap runtime has no images. Start Docker and use the docker runtime, or take that out.`,
  );
}
