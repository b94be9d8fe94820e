/** The generated files from which a barrel gets the user's git settings and hooks, and its own hooks folders. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { shortHash } from '../config/installation.ts';
import { UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { removeFile } from '../files/remove.ts';
import { isInside } from '../files/untrusted.ts';
import { GIT_FILES, type GuardedRepository, type Hook, type HostHooks } from '../protocol/git-config.ts';
import type { Mount } from '../runtime/runtime.ts';
import { printable } from '../text/printable.ts';
import { readContent } from '../workspace/history/content.ts';
import { identityOf, isMissing, resolveLinks, tryStat } from '../workspace/links.ts';
import type { WorkspacePlan } from '../workspace/plan.ts';
import type { UserSettings } from '../workspace/user-settings.ts';
import type { BarrelFolders } from './identity.ts';

const MAX_HOOKS = 2000;
const MAX_HOOK_BYTES = 64 * 1024 * 1024;

export interface GitView {
  plan?: WorkspacePlan;
  userSettings: UserSettings;
  masks: Mount[];
}

const unmasked = (paths: string[], masks: Mount[]): string[] =>
  paths.filter((path) => !masks.some((mask) => !mask.writable && isInside(path, mask.target)));

/** A folder with a hidden file in it stays read-only, and is not copied. */
const hookFoldersOf = ({ plan, masks }: GitView): string[] =>
  unmasked(plan?.hookFolders ?? [], masks).filter((folder) => !masks.some(({ target }) => isInside(target, folder)));

/** They take the place of read-only mounts when a barrel starts. One that is dropped comes back as the read-only one. */
export const hookMounts = (view: GitView, folders: BarrelFolders): Mount[] =>
  hookFoldersOf(view).map((target) => ({
    source: join(folders.root, 'hooks', shortHash(target, 16)),
    target,
    writable: true,
  }));

/** The config files of which a barrel can have its own version. */
export function ownConfigFiles({ plan, masks }: GitView): string[] {
  const files = plan?.gitFolders.flatMap((folder) => [join(folder, 'config'), join(folder, 'config.worktree')]) ?? [];
  return unmasked(files, masks).filter((file) => plan!.guarded.includes(file));
}

/** Returns the version that it wrote. */
export function writeGitFiles(generated: string, view: GitView): string {
  const write = (name: keyof typeof GIT_FILES, text: string | undefined): void => {
    const file = join(generated, GIT_FILES[name]);
    if (text === undefined) removeFile(file);
    else if (!existsSync(file) || readFileSync(file, 'utf8') !== text)
      writeAtomically(file, text, { mode: 0o644, flush: false });
  };
  for (const name of ['ignore', 'attributes', 'settings'] as const) write(name, view.userSettings[name]);
  const repository: GuardedRepository | undefined = view.plan?.repository && {
    gitFolders: view.plan.gitFolders,
    configFiles: ownConfigFiles(view),
  };
  const hooks: HostHooks = Object.fromEntries(hookFoldersOf(view).map((folder) => [folder, readHooks(folder)]));
  const hooksText = JSON.stringify(hooks);
  write('repository', repository && JSON.stringify(repository));
  write('hooks', Object.values(hooks).some((files) => Object.keys(files).length > 0) ? hooksText : undefined);
  const configs = repository?.configFiles.map(tryStat).map((stats) => [identityOf(stats), stats?.ctimeMs, stats?.size]);
  const version = shortHash(JSON.stringify(configs ?? []) + hooksText, 16);
  write('version', `${version}\n`);
  return version;
}

/** It follows no link, and leaves out git's samples. */
function readHooks(folder: string): Record<string, Hook> {
  // Husky's folder ignores itself, and so must the empty one that stands in for it.
  const hooks: Record<string, Hook> =
    basename(folder) === '_' ? { '.gitignore': { base64: btoa('*'), executable: false } } : {};
  const queue = resolveLinks('/', folder).links.length === 0 ? [folder] : [];
  let bytes = 0;
  for (const path of queue) {
    const stats = tryStat(path);
    if (!stats || path.endsWith('.sample')) continue;
    if (queue.length > MAX_HOOKS || (bytes += stats.size) > MAX_HOOK_BYTES)
      throw new UserError(
        `${printable(folder)} is over the limit of ${MAX_HOOKS} files or 64 MB. Move some elsewhere.`,
      );
    try {
      if (stats.isDirectory()) queue.push(...readdirSync(path).map((name) => join(path, name)));
      const content = stats.isFile() || stats.isSymbolicLink() ? readContent(path) : undefined;
      if (!content || path === folder) continue;
      hooks[path.slice(folder.length + 1)] =
        content.kind === 'link'
          ? { link: String(content.bytes) }
          : { base64: content.bytes.toString('base64'), executable: content.kind === 'executable' };
    } catch (error) {
      // It is being deleted, and the watch calls again.
      if (!isMissing(error)) throw error;
    }
  }
  return hooks;
}
