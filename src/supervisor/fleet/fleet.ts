/** The barrels that run: starting, adopting and stopping them. */
import { EventEmitter } from 'node:events';
import { mkdirSync } from 'node:fs';
import { foldersOf, keyOf, REVIEW_TOOL, type BarrelId } from '../../barrels/identity.ts';
import { updateGeneratedFiles, writeGeneratedFiles } from '../../barrels/generated-files.ts';
import { rememberBarrel } from '../../barrels/record.ts';
import { helperSettings } from '../../barrels/listeners.ts';
import { makeMountPoints } from '../../barrels/mounts.ts';
import { noteFor } from '../../barrels/note.ts';
import type { TrustStores } from '../../credentials/trust-stores.ts';
import type { Installation } from '../../config/installation.ts';
import { rulesFor } from '../../config/rules.ts';
import { UserError } from '../../errors.ts';
import { removeTree } from '../../files/untrusted.ts';
import type { HelperSettings } from '../../protocol/helper.ts';
import { ignore } from '../../streams/splice.ts';
import type { Mount, RunningBarrel, Runtime } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import { findAgent } from '../../agents/agents.ts';
import { detectMountSwap } from '../../workspace/mount-swap.ts';
import { workspaceMounts, type Blueprint, type View } from './barrel-plan.ts';
import { Guard } from './guard.ts';
import type { Credentials, NamedSecret } from '../../credentials/credentials.ts';

export const MAX_BARRELS = 100;

export interface Barrel {
  running: RunningBarrel;
  view?: View;
  mounts: Mount[];
  secrets: NamedSecret[];
  guard: Guard;
  /** The commands that are running in it, or about to. Each collects what is reported meanwhile. */
  visits: Set<string[]>;
  stopping?: Promise<void>;
}

export interface FleetParts {
  installation: Installation;
  store: Store;
  runtime: Runtime;
  keys: Credentials;
  trust(): TrustStores;
  /** Tells the proxy who the barrels are. */
  publish(): Promise<void>;
}

export class Fleet extends EventEmitter<{ gone: [name: string]; alert: [name: string, text: string] }> {
  readonly #barrels = new Map<string, Barrel>();
  readonly #turns = new Map<string, Promise<unknown>>();
  #closed = false;

  constructor(private readonly parts: FleetParts) {
    super();
  }

  all(): Barrel[] {
    return [...this.#barrels.values()];
  }

  named(name: string): Barrel | undefined {
    return this.all().find(({ running }) => running.name === name);
  }

  at(place: BarrelId): Barrel | undefined {
    return this.#barrels.get(keyOf(place));
  }

  /** One thing at a time happens to a barrel, so two `cli` at the same instant get the same one. */
  inTurn<T>(place: BarrelId, work: () => Promise<T>): Promise<T> {
    const key = keyOf(place);
    const result = (this.#turns.get(key) ?? Promise.resolve()).then(work);
    const turn: Promise<unknown> = result
      .catch(ignore)
      .then(() => this.#turns.get(key) === turn && this.#turns.delete(key));
    this.#turns.set(key, turn);
    return result;
  }

  async start(blueprint: Blueprint, secrets: NamedSecret[], progress: (text: string) => void): Promise<Barrel> {
    const { installation, runtime, store, keys } = this.parts;
    const { place, spec, folders, view } = blueprint;
    if (this.#closed) throw new UserError('Cooper is stopping. Start it again with `cooper up`.');
    if (this.#barrels.size >= MAX_BARRELS)
      throw new UserError(`${MAX_BARRELS} barrels are running, which is the limit. Stop one in the Containers tab.`);
    const [gitconfig] = await Promise.all([blueprint.gitConfig(), removeTree(folders.tmp)]);
    mkdirSync(folders.root, { recursive: true, mode: 0o700 });
    rememberBarrel(installation, {
      ...place,
      writable: spec.mounts.filter(({ writable }) => writable).map(({ source }) => source),
    });
    writeGeneratedFiles(folders.generated, runtime.info, this.parts.trust(), {
      gitconfig,
      'clipboard-token': keys.tokenFor(spec.key),
    });
    this.#writeSettings(place, Object.keys(spec.services));
    makeMountPoints(blueprint.own, spec.mounts);

    let barrel: Barrel | undefined;
    let watching: Promise<void> | undefined;
    const announce = (running: RunningBarrel): Promise<void> => {
      if (barrel) this.#forget(barrel);
      barrel = this.#add(running, { view, mounts: spec.mounts, secrets }, spec.mounts);
      // The first look at the workspace goes on while the barrel starts.
      (watching = barrel.guard.follow(view, blueprint.guards)).catch(ignore);
      return this.parts.publish();
    };
    const swapped = detectMountSwap([...workspaceMounts(view), ...(view.project?.mounts ?? [])]);
    try {
      await runtime.startBarrel(spec, { announce, progress, signal: new AbortController().signal });
      // Another barrel on this workspace could have put a link in a source's place just as it was mounted.
      const path = swapped();
      if (path)
        throw new UserError(`${path} changed while the barrel was starting, so it was stopped. Run the command again.`);
      this.#watch(barrel!);
      await watching;
    } catch (error) {
      if (barrel) await this.stop(barrel).catch(ignore);
      throw error;
    }
    const { running, guard } = barrel!;
    if (runtime.mountPoints) guard.confirm(blueprint.guards, () => runtime.mountPoints!(running)).catch(ignore);
    store.getState().updateBarrel(running.name, { state: 'running' });
    return barrel!;
  }

  /** Its guards may have been dropped while nobody watched, so none counts as mounted. */
  adopt(running: RunningBarrel, view: View, secrets: NamedSecret[]): Barrel {
    const mounts = workspaceMounts(view);
    const barrel = this.#add(running, { view, mounts, secrets }, []);
    this.parts.store.getState().updateBarrel(running.name, { state: 'running' });
    this.#watch(barrel);
    return barrel;
  }

  stop(barrel: Barrel): Promise<void> {
    const { installation, runtime, store } = this.parts;
    store.getState().updateBarrel(barrel.running.name, { state: 'stopping' });
    return (barrel.stopping ??= (async () => {
      try {
        await runtime.stopBarrel(barrel.running);
      } catch (error) {
        barrel.stopping = undefined;
        throw error;
      }
      await barrel.guard.check().catch(ignore);
      this.#forget(barrel);
      await this.parts.publish();
      await removeTree(foldersOf(installation, barrel.running.key).tmp);
    })());
  }

  /** Waits for barrels that are starting, so that none is left behind. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all(this.#turns.values());
    await Promise.allSettled(this.all().map((barrel) => this.stop(barrel)));
  }

  settingsOf(place: BarrelId): HelperSettings {
    const { config, rules } = this.parts.store.getState();
    return helperSettings(config, rulesFor(rules, place), this.parts.runtime.info.network);
  }

  async refreshKit({ running, mounts }: Barrel): Promise<void> {
    const { installation, runtime } = this.parts;
    if (this.#writeSettings(running, Object.keys(running.names)))
      await runtime.generatedFilesChanged(running, foldersOf(installation, running.key).generated, mounts);
  }

  #writeSettings(place: BarrelId, services: string[]): boolean {
    const { config, rules } = this.parts.store.getState();
    const note = noteFor(config, rulesFor(rules, place), services);
    return updateGeneratedFiles(
      foldersOf(this.parts.installation, keyOf(place)).generated,
      findAgent(place.tool),
      place.workspace,
      note,
      this.settingsOf(place),
    );
  }

  #add(running: RunningBarrel, known: Pick<Barrel, 'view' | 'mounts' | 'secrets'>, mounted: Mount[]): Barrel {
    const { name, tool, workspace, task } = running;
    const report = (text: string): void => {
      for (const visit of barrel.visits) visit.push(text);
      this.emit('alert', name, text);
    };
    const breached = (text: string): void => {
      report(`${text} The barrel was stopped.`);
      void this.inTurn(running, () => this.stop(barrel)).catch(ignore);
    };
    const guard = new Guard(
      { seal: (mounts) => this.parts.runtime.addLiveMounts(running, mounts), report, breached },
      mounted,
    );
    const barrel: Barrel = { ...known, running, guard, visits: new Set() };
    this.#barrels.set(running.key, barrel);
    this.parts.store.getState().addBarrel({
      name,
      tool,
      workspace,
      task,
      reviews: tool === REVIEW_TOOL,
      state: 'starting',
      startedAt: Date.now(),
      sessions: [],
    });
    return barrel;
  }

  #forget(barrel: Barrel): void {
    barrel.guard.close();
    if (this.#barrels.get(barrel.running.key) !== barrel) return;
    this.#barrels.delete(barrel.running.key);
    this.parts.store.getState().removeBarrel(barrel.running.name);
    this.emit('gone', barrel.running.name);
  }

  #watch(barrel: Barrel): void {
    void this.parts.runtime.whenEnded(barrel.running).then(async (lastWords) => {
      if (barrel.stopping) return;
      this.emit(
        'alert',
        barrel.running.name,
        `The barrel ended by itself. ${lastWords.slice(-500) || 'It was killed, or ran out of memory.'}`,
      );
      await this.stop(barrel).catch(() => this.#forget(barrel));
    });
  }
}
