/** On a remote engine, what is elsewhere a mount: writable folders become volumes, and the kit is copied in. */
import type Docker from 'dockerode';
import { shortHash } from '../../config/installation.ts';
import { isInside } from '../../files/untrusted.ts';
import type { BarrelSpec, Mount } from '../runtime.ts';
import { pack, readEntries, type Entry } from './archive.ts';
import { LABEL, unlessGone, type Engine } from './engine.ts';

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

/** They become root's, so they must be readable whatever the user's umask. */
export function kitEntries(kit: string, mounts: Mount[]): Entry[] {
  // The engine itself provides resolv.conf, which then leads to the proxy by way of `Dns`.
  const files = mounts.filter(({ source, target }) => isInside(source, kit) && target !== '/etc/resolv.conf');
  return files
    .flatMap(({ source, target }) => readEntries(source, target))
    .map((entry) => ({ ...entry, mode: (entry.mode ?? 0) & 0o100 ? 0o755 : 0o644 }));
}

/** `fill` runs once the container exists. */
export async function remoteMounts(
  engine: Engine,
  spec: BarrelSpec,
): Promise<{ mounts: Docker.MountSettings[]; fill(container: Docker.Container): Promise<void> }> {
  const mounts: Docker.MountSettings[] = [];
  const entries = kitEntries(spec.generated, spec.mounts);
  for (const { source, target, writable, seedFromSource, clone } of spec.mounts) {
    if (!writable || target === '/tmp') continue;
    const name = `cooper-${engine.installation.id}-${shortHash(source, 12)}`;
    // A task's clone is shared by its barrels, and state and caches by all, so only the home goes with this one.
    const owner = clone ? taskKey(spec) : source.includes(spec.key) ? spec.key : 'shared';
    const fresh = await ensureVolume(engine, name, owner);
    mounts.push({ Type: 'volume', Source: name, Target: target });
    const content = fresh && seedFromSource ? readEntries(source, target) : [];
    const parents = target
      .split('/')
      .map((_part, index, parts) => parts.slice(0, index + 1).join('/'))
      .filter((path) => path.startsWith('/home/user/') || path === target);
    entries.push(
      ...[...parents.map((path) => ({ name: path })), ...content].map((entry) => ({ ...entry, ...engine.info.user })),
    );
  }
  return { mounts, fill: async (container) => void (await container.putArchive(pack(entries), { path: '/' })) };
}

export const taskKey = ({ workspace, task }: { workspace: string; task?: string }): string =>
  `task-${shortHash(`${workspace}\0${task}`, 12)}`;
