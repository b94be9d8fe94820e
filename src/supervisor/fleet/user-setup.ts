/** Keeps each barrel's copy of the user's set-up current. While nothing has changed, that costs a `stat` a file. */
import { homedir } from 'node:os';
import { join } from 'node:path';
import { findAgent } from '../../agents/agents.ts';
import { KeyedLock } from '../../async/keyed-lock.ts';
import type { Environment } from '../../barrels/environment.ts';
import { foldersOf, REVIEW_TOOL } from '../../barrels/identity.ts';
import { knownBarrels } from '../../barrels/record.ts';
import { canonical, type Installation } from '../../config/installation.ts';
import { profileOf } from '../../config/profiles.ts';
import { rulesFor } from '../../config/rules.ts';
import type { Credentials } from '../../credentials/credentials.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { isInside } from '../../files/untrusted.ts';
import { HOME } from '../../protocol/barrel-paths.ts';
import { SETUP_FOLDER, SETUP_MANIFEST } from '../../protocol/setup.ts';
import type { Runtime } from '../../runtime/runtime.ts';
import { collectAgent } from '../../setup/agents/agents.ts';
import { Stamps } from '../../setup/host-files.ts';
import { manifestOf, writeManifest } from '../../setup/manifest.ts';
import { collectMaven } from '../../setup/maven.ts';
import { serverNotes, takeUnnamed } from '../../setup/notes.ts';
import { collectPackageManagers, packageVariables } from '../../setup/package-managers.ts';
import { Setup } from '../../setup/setup.ts';
import type { Store } from '../../store/store.ts';
import { printable } from '../../text/printable.ts';
import type { Barrel } from './barrel.ts';

const MAX_SECRETS = 200;
const MAX_CACHED = 100;
const NOTES_FILE = 'setup-notes.txt';
const MAX_NOTES_SHOWN = 12;

interface Parts {
  installation: Installation;
  store: Store;
  runtime: Pick<Runtime, 'generatedFilesChanged'>;
  credentials: Pick<Credentials, 'placeholderFor'>;
}

interface Collected {
  /** All that it depends on, beside the files and variables that it read. */
  context: string;
  setup: Setup;
  version: string;
  stored: Stamps;
  /** Those that no command has yet been able to show. */
  notes: string[];
}

export class UserSetups {
  readonly #collected = new Map<string, Collected>();
  /** No command may start while a remote engine is still being sent the files. */
  readonly #lock = new KeyedLock();

  constructor(private readonly parts: Parts) {}

  /** Sets `barrel.setup`. The caller then tells the proxy of its secrets. */
  refresh(barrel: Barrel, env: Environment, note?: (text: string) => void): Promise<void> {
    return this.#lock.withLock(barrel.running.key, () => this.#refresh(barrel, env, note));
  }

  async #refresh(barrel: Barrel, env: Environment, note?: (text: string) => void): Promise<void> {
    const { installation, store, runtime } = this.parts;
    const { running, record } = barrel;
    if (record.tool === REVIEW_TOOL) return;
    const { agent_setup, agent_state, secrets, barrel_env_vars } = store.getState().config;
    const variables = [...barrel_env_vars.map(({ name }) => name), ...Object.keys(record.env)];
    const context = JSON.stringify([
      agent_setup,
      agent_state,
      secrets,
      variables,
      record.specHash,
      packageVariables(env),
    ]);
    const { generated } = foldersOf(installation, running.key);
    const last = this.#collected.get(running.key);
    const usable = last?.context === context && last.stored.areCurrent() ? last : undefined;
    let collected = usable && isCurrent(usable.setup, env) ? usable : undefined;
    if (!collected) {
      const { changed, ...fresh } = await this.#collect(barrel, env, variables, usable?.setup);
      collected = { ...fresh, context };
      this.#collected.delete(running.key);
      if (changed) await runtime.generatedFilesChanged(running, generated, record.mounts);
      this.#collected.set(running.key, collected);
      for (const key of [...this.#collected.keys()].slice(0, -MAX_CACHED)) this.#collected.delete(key);
    }
    const { setup, version } = collected;
    const now = [...setup.secrets].flatMap(([name, secret]) => (secret ? [{ ...secret, name }] : []));
    // An agent that another terminal started, with another value, goes on working while its server is configured.
    const older = (barrel.setup?.secrets ?? []).filter(
      (old) => setup.secrets.has(old.name) && !now.some(({ placeholder }) => placeholder === old.placeholder),
    );
    barrel.setup = { version, env: setup.env, secrets: [...older, ...now].slice(-MAX_SECRETS) };
    if (!note) return;
    const unnamed = takeUnnamed(installation, collected.notes.splice(0));
    unnamed.slice(0, MAX_NOTES_SHOWN).forEach((text) => note(text));
    if (unnamed.length > MAX_NOTES_SHOWN) note(`More of your set-up stays behind: see ${join(generated, NOTES_FILE)}.`);
  }

  async #collect(
    { running, record }: Barrel,
    env: Environment,
    barrelVariables: string[],
    previous?: Setup,
  ): Promise<Omit<Collected, 'context'> & { changed: boolean }> {
    const { installation, store, credentials } = this.parts;
    const { config, rules } = store.getState();
    const writable = knownBarrels(installation).flatMap(({ workspace, writable, run }) =>
      writable.map((path) => ({
        path: canonical(path),
        hides: isInside(workspace, path) && Boolean(run?.hide.length),
      })),
    );
    const setup = new Setup({
      ...{ home: homedir(), workspace: record.workspace, env, supervisorEnv: process.env, barrelVariables, writable },
      secrets: config.secrets,
      placeholderFor: (name, value) => credentials.placeholderFor(name, value),
      excluded: [canonical(installation.home)],
      previous: previous?.files,
    });
    // Shared state is the host's own folder, which has the set-up already and must not be written.
    const agent = config.agent_state === 'shared' ? undefined : findAgent(record.tool);
    if (config.agent_setup) {
      collectPackageManagers(setup);
      collectMaven(setup);
      if (agent) collectAgent(setup, agent);
    }
    // Judged by the mounts, since a busy barrel keeps those of the settings that it started with.
    const state = (agent?.state ?? []).filter((folder) =>
      record.mounts.every(({ source, target }) => target !== join(HOME, folder) || source !== join(homedir(), folder)),
    );
    const mounted = record.mounts
      .map(({ target }) => target)
      .filter((to) => !state.some((one) => to === join(HOME, one)));
    const manifest = manifestOf(setup, state, mounted);
    const { generated } = foldersOf(installation, running.key);
    const changed = await writeManifest(join(generated, SETUP_FOLDER), manifest, setup);
    const notes = [
      ...new Set([
        ...setup.notes,
        ...serverNotes(setup.servers, config, rulesFor(rules, record, profileOf(config, record.profile))),
      ]),
    ];
    const text = notes.map((one) => `${printable(one)}\n`).join('');
    writeAtomically(join(generated, NOTES_FILE), text, { mode: 0o644, flush: false });
    for (const file of setup.files.values()) file.content = undefined;
    setup.inputs.previous = undefined;
    const stored = new Stamps();
    for (const name of ['', SETUP_MANIFEST]) stored.add(join(generated, SETUP_FOLDER, name));
    return { setup, version: manifest.version, stored, notes, changed };
  }
}

const isCurrent = ({ variables, host }: Setup, env: Environment): boolean =>
  [...variables].every(([name, value]) => env[name] === value) && host.stamps.areCurrent();
