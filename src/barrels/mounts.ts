/** What a barrel sees of the host, beside its workspace. */
import { existsSync, mkdirSync, realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, relative } from 'node:path';
import type { Installation } from '../config/installation.ts';
import type { Config } from '../config/schema.ts';
import { ensureBelow, isInside, statNoFollow } from '../files/untrusted.ts';
import { HOME, GENERATED_DIR } from '../protocol/barrel-paths.ts';
import type { Mount, RuntimeInfo } from '../runtime/runtime.ts';
import { ownerOf } from '../state/folders.ts';
import type { Agent } from '../agents/agent.ts';
import type { Language } from '../languages/language.ts';
import type { BarrelFolders } from './identity.ts';

const CACHES = { npm: '.npm', 'ms-playwright': '.cache/ms-playwright' };

const SYSTEM_FILES = {
  gitconfig: '/etc/gitconfig',
  ssh_config: '/etc/ssh/ssh_config',
};

/** Where a barrel has a system of its own, its helper copies these in, since `sudo` must be able to replace them. */
const REPLACEABLE_FILES = {
  passwd: '/etc/passwd',
  group: '/etc/group',
  'ca-bundle.pem': '/etc/ssl/certs/ca-certificates.crt',
};

/** The host's folders that a project's barrels share. `state` is the agent's, laid out like a home folder. */
export interface SharedFolders {
  state?: string;
  cache: string;
}

export function ownMounts(
  { state = '', cache }: SharedFolders,
  agent: Agent | undefined,
  languages: Language[],
  folders: BarrelFolders,
  { images }: Pick<RuntimeInfo, 'images'>,
): Mount[] {
  const caches: Record<string, string> = Object.assign({}, CACHES, ...languages.map((language) => language.caches));
  const generated = Object.entries({
    '': GENERATED_DIR,
    ...SYSTEM_FILES,
    ...(!images && REPLACEABLE_FILES),
    ...agent?.generatedMounts,
  });
  return [
    { source: folders.home, target: HOME, writable: true },
    { source: folders.tmp, target: '/tmp', writable: true },
    ...(agent?.state ?? []).map((path) => ({
      source: join(state, path),
      target: join(HOME, path),
      writable: true,
      seedFromSource: true,
      owner: ownerOf(state),
    })),
    ...Object.entries(caches).map(([name, path]) => ({
      source: join(cache, name),
      target: join(HOME, path),
      writable: true,
      owner: ownerOf(cache),
    })),
    ...generated.map(([path, target]) => ({ source: join(folders.generated, path), target, writable: false })),
  ];
}

export function fontMounts(installation: Installation, config: Config, info: RuntimeInfo): Mount[] {
  if (!config.browser_support || info.remote) return [];
  const system = process.platform === 'linux' && info.images ? ['/usr/share/fonts'] : [];
  const user = ['.local/share/fonts', '.fonts', 'Library/Fonts'].map((path) => join(homedir(), path));
  return [join(installation.home, 'fonts'), ...user, ...system]
    .filter((folder) => existsSync(folder))
    .map((folder, index) => ({
      source: realpathSync(folder),
      target: join(HOME, `.local/share/fonts/host-${index}`),
      writable: false,
    }));
}

/** Parents first. Of two at one path, the later stays. */
export function sortMounts(mounts: Mount[]): Mount[] {
  const byTarget = new Map(mounts.map((mount) => [mount.target, mount]));
  return [...byTarget.values()].sort((a, b) => (a.target < b.target ? -1 : 1));
}

/** Makes Cooper's own sources, and the mount points in the home and /tmp. An engine would make them root's. */
export function makeMountPoints(own: Mount[], all: Mount[]): void {
  const writable = own.filter((mount) => mount.writable);
  for (const { source } of writable) mkdirSync(source, { recursive: true, mode: 0o700 });
  for (const mount of all) {
    const parent = all.findLast((other) => other !== mount && isInside(mount.target, other.target));
    if (!parent || !writable.includes(parent)) continue;
    ensureBelow(
      parent.source,
      relative(parent.target, mount.target),
      statNoFollow(mount.source)?.isFile() ? 'file' : 'folder',
    );
  }
}
