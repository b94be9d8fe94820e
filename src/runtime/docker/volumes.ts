/** A remote engine cannot mount this machine's files. Writable folders become volumes, and generated files are copied in. */
import type { Readable } from 'node:stream';
import type Docker from 'dockerode';
import { shortHash } from '../../config/installation.ts';
import { isInside } from '../../files/untrusted.ts';
import { HOME } from '../../protocol/barrel-paths.ts';
import type { BarrelSpec, Mount } from '../runtime.ts';
import { listEntries, pack, readEntries, type Entry } from './archive.ts';
import { createNamed, LABEL, removeContainer, unlessGone, type Engine } from './engine.ts';

/** Returns whether it is new. */
export async function ensureVolume(engine: Engine, name: string, key: string): Promise<boolean> {
  if (await engine.docker.getVolume(name).inspect().catch(unlessGone)) return false;
  await engine.docker.createVolume({ Name: name, Labels: engine.labels('data', { [LABEL.key]: key }) });
  return true;
}

export async function removeVolumes(engine: Engine, key?: string): Promise<void> {
  const { Volumes } = await engine.docker.listVolumes({ filters: engine.own('data', key) });
  for (const { Name } of Volumes ?? []) await engine.docker.getVolume(Name).remove({ force: true }).catch(unlessGone);
}

const volumeName = (engine: Engine, source: string): string =>
  `cooper-${engine.installation.id}-${shortHash(source, 12)}`;

/** An engine gives out a volume's files only through a container. This one never starts. */
export async function readVolume(
  engine: Engine,
  image: string,
  source: string,
  read: (archive: Readable) => Promise<void>,
): Promise<void> {
  const name = volumeName(engine, source);
  if (!(await engine.docker.getVolume(name).inspect().catch(unlessGone))) return;
  const { container } = await createNamed(engine, [''], {
    Image: image,
    Entrypoint: ['true'],
    Labels: engine.labels('mounter'),
    HostConfig: { NetworkMode: 'none', Mounts: [{ Type: 'volume', Source: name, Target: '/volume', ReadOnly: true }] },
  });
  try {
    await read((await container.getArchive({ path: '/volume' })) as Readable);
  } finally {
    await removeContainer(engine, container.id);
  }
}

/** They become root's, so they must be readable whatever the user's umask. */
export function generatedEntries(generated: string, mounts: Mount[]): Entry[] {
  // The engine itself provides resolv.conf, which then leads to the proxy by way of `Dns`.
  const files = mounts.filter(({ source, target }) => isInside(source, generated) && target !== '/etc/resolv.conf');
  return files
    .flatMap(({ source, target }) => readEntries(source, target))
    .map((entry) => ({ ...entry, mode: (entry.mode ?? 0) & 0o100 ? 0o755 : 0o644 }));
}

/** One barrel's volumes, and the files that go into them and into its container. */
export class RemoteMounts {
  readonly #entries: Entry[] = [];
  /** New volumes that should start with content, and do not have it yet. */
  #unfilled: string[] = [];

  constructor(
    private readonly engine: Engine,
    private readonly spec: BarrelSpec,
  ) {}

  async createVolumes(): Promise<Docker.MountSettings[]> {
    const { engine, spec } = this;
    const mounts: Docker.MountSettings[] = [];
    this.#entries.push(...generatedEntries(spec.generated, spec.mounts));
    for (const { source, target, writable, seedFromSource, clone, owner } of spec.mounts) {
      if (!writable || target === '/tmp') continue;
      const name = volumeName(engine, source);
      // A task's clone is shared by its barrels, and state and caches by the project's, so only the home goes with this one.
      const key = owner ?? (clone ? taskKey(spec) : source.includes(spec.key) ? spec.key : 'shared');
      const needsContent = (await ensureVolume(engine, name, key)) && seedFromSource;
      if (needsContent) this.#unfilled.push(name);
      mounts.push({ Type: 'volume', Source: name, Target: target });
      const parents = target
        .split('/')
        .map((_part, index, parts) => ({ name: parts.slice(0, index + 1).join('/') }))
        .filter((parent) => parent.name.startsWith(`${HOME}/`) || parent.name === target);
      // Agents find their latest conversation by its time.
      const content = needsContent ? listEntries(source, target) : [];
      for (const entry of [...parents, ...content]) this.#entries.push({ ...entry, ...engine.info.user });
    }
    return mounts;
  }

  async fill(container: Docker.Container, abortSignal: AbortSignal): Promise<void> {
    const archive = pack(this.#entries);
    // The engine's client would wait for ever for the rest of a file that cannot be read.
    const failed = new AbortController();
    archive.on('error', (error) => failed.abort(error));
    try {
      await container.putArchive(archive, { path: '/', abortSignal: AbortSignal.any([abortSignal, failed.signal]) });
    } catch (error) {
      failed.signal.throwIfAborted();
      throw error;
    } finally {
      archive.destroy();
    }
    failed.signal.throwIfAborted();
    this.#unfilled = [];
  }

  /** After a start that failed. Only a new volume is filled, so the next start would take these as they are. */
  async removeUnfilledVolumes(): Promise<void> {
    for (const name of this.#unfilled) await this.engine.docker.getVolume(name).remove().catch(unlessGone);
  }
}

export const taskKey = ({ workspace, task }: { workspace: string; task?: string }): string =>
  `task-${shortHash(`${workspace}\0${task}`, 12)}`;
