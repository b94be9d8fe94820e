/** What `sudo` changed in a barrel outlives its container, as an image of its own. */
import type Docker from 'dockerode';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { abortable } from '../../async/abortable.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { statNoFollow } from '../../files/untrusted.ts';
import { HOME } from '../../protocol/barrel-paths.ts';
import { SYSTEM_CHANGED, SYSTEM_FOLDER } from '../../protocol/system.ts';
import { programFile } from '../programs.ts';
import type { BarrelSpec, StartOptions } from '../runtime.ts';
import { savedSystemFile } from '../saved-system.ts';
import { createNamed, engineMessage, LABEL, removeContainer, statusOf, unlessGone, type Engine } from './engine.ts';

/** On a container, and so on the image that is made of it: the image that Cooper built. */
export const BUILT_FROM = 'cooper.built-from';
/** Each save adds a layer, and Docker stops at about 125. */
const MAX_LAYERS = 110;
const EXPORT_TIMEOUT_MS = 600_000;

export class SavedSystems {
  /** By container. Stops can overlap. */
  readonly #saving = new Map<string, Promise<void>>();

  constructor(private readonly engine: Engine) {}

  /** The image to start from. A system that was saved on another image is packed into the home folder instead. */
  async imageFor(
    spec: BarrelSpec,
    container: Docker.ContainerCreateOptions,
    options: Omit<StartOptions, 'announce'>,
  ): Promise<string> {
    const { id } = spec.prepared;
    if (!existsSync(savedSystemFile(this.engine.installation, spec.key))) return id;
    const saved = await this.#image(spec.key).inspect().catch(unlessGone);
    if (!saved) return id;
    if (saved.Config.Labels[BUILT_FROM] === id && (saved.RootFS.Layers?.length ?? 0) < MAX_LAYERS) return saved.Id;
    options.progress('Carrying what sudo installed over to the new image');
    await this.#export(spec.key, saved.Id, container, options.signal);
    return id;
  }

  /** For a container that has ended. It never rejects, since the barrel must go: the next start reports a failure. */
  save(key: string, id: string): Promise<void> {
    const saving =
      this.#saving.get(id) ??
      this.#commit(key, id)
        .catch((error: unknown) => this.#recordFailure(key, engineMessage(error)))
        .finally(() => this.#saving.delete(id));
    this.#saving.set(id, saving);
    return saving;
  }

  /** False only if there is surely nothing to save. */
  mayHaveChanged(key: string): boolean {
    const home = join(this.engine.installation.home, 'barrels', key, 'home');
    const isMarked = (): boolean =>
      Boolean(statNoFollow(join(home, SYSTEM_FOLDER))?.isDirectory() && statNoFollow(join(home, SYSTEM_CHANGED)));
    return this.engine.info.remote || isMarked();
  }

  /** One barrel's, or all. */
  async remove(key?: string): Promise<void> {
    const images = await this.engine.docker.listImages({ filters: { reference: [this.#tag(key ?? '*')] } });
    for (const { Id } of images) await this.engine.docker.getImage(Id).remove({ force: true }).catch(unlessGone);
  }

  #tag(key: string): string {
    return `cooper-system-${key}:${this.engine.installation.id}`;
  }

  #image(key: string): Docker.Image {
    return this.engine.docker.getImage(this.#tag(key));
  }

  async #commit(key: string, id: string): Promise<void> {
    const container = this.engine.docker.getContainer(id);
    const found = await container.inspect().catch(unlessGone);
    // One that never started has the marker of the run before it.
    if (!found || found.State.Status === 'created' || !found.Config.Labels[BUILT_FROM]) return;
    if (this.engine.info.remote) {
      const marker = (await container.infoArchive({ path: `${HOME}/${SYSTEM_CHANGED}` }).catch(unlessGone)) as unknown;
      if (!marker) return;
    }
    const before = await this.#image(key).inspect().catch(unlessGone);
    const [repo, tag] = this.#tag(key).split(':');
    await container.commit({ repo, tag, pause: false });
    writeAtomically(savedSystemFile(this.engine.installation, key), '');
    if (before && before.Id !== found.Image) await this.engine.docker.getImage(before.Id).remove().catch(unlessInUse);
  }

  #recordFailure(key: string, cause: string): void {
    try {
      writeAtomically(savedSystemFile(this.engine.installation, key), cause);
    } catch {
      // The disk is full or the barrel's folder is gone, so there is nowhere to say it.
    }
  }

  /** The old system is the barrel's work, so it runs as confined as a barrel, with only the home folder. */
  async #export(key: string, image: string, barrel: Docker.ContainerCreateOptions, signal: AbortSignal): Promise<void> {
    const script = ['fakeroot.sh', 'system.sh'].map((name) => readFileSync(programFile(`barrel/${name}`), 'utf8'));
    const { container } = await createNamed(this.engine, [''], {
      ...barrel,
      Image: image,
      Entrypoint: ['bash', '-c', script.join('\n'), 'system.sh', 'export'],
      Labels: this.engine.labels('exporter', { [LABEL.key]: key }),
      NetworkingConfig: undefined,
      HostConfig: {
        ...barrel.HostConfig,
        NetworkMode: 'none',
        Dns: undefined,
        DnsSearch: undefined,
        ExtraHosts: undefined,
        Mounts: barrel.HostConfig?.Mounts?.filter(({ Target }) => Target === HOME),
      },
    });
    try {
      await container.start();
      const limit = AbortSignal.any([signal, AbortSignal.timeout(EXPORT_TIMEOUT_MS)]);
      const { StatusCode } = (await abortable(container.wait(), limit)) as { StatusCode: number };
      if (StatusCode !== 0) this.#recordFailure(key, `packing its files ended with exit code ${StatusCode}`);
    } finally {
      await removeContainer(this.engine, container.id);
    }
  }
}

function unlessInUse(error: unknown): void {
  if (statusOf(error) !== 409) unlessGone(error);
}
