/** What a barrel sees of a workspace, and which parts it can only read. docs/workspace.md gives the reasons. */
import { dirname, join, relative } from 'node:path';
import { canonical, type Installation } from '../config/installation.ts';
import { namedDevcontainers } from '../config/project/read.ts';
import { messageOf, UserError } from '../errors.ts';
import { printable } from '../text/printable.ts';
import type { Mount } from '../runtime/runtime.ts';
import { readSettings, type Setting } from './git-config.ts';
import { GitGuards } from './git-guards.ts';
import { GitMissing } from './git.ts';
import { HOST_RUN } from '../protocol/host-run.ts';
import { Layout } from './layout.ts';
import { identityOf, tryStat } from './links.ts';
import { checkFolder, whyRefused } from './refusals.ts';
import { isCopiedToClone } from './task/settings.ts';
import { findRoot, openRepository, type Repository } from './repository.ts';
import { userSettings, type UserSettings } from './user-settings.ts';

export { checkFolder };

export interface WorkspacePlan {
  /** Parents first, each at its own path. */
  mounts: Mount[];
  /** The read-only paths that lie in a writable mount. */
  guarded: string[];
  repository?: Repository;
  userSettings: UserSettings;
  /** The read-only folders of generated hooks, of which a barrel has its own. */
  hookFolders: string[];
  /** Whether git takes hooks from a folder in each work tree, which the scan does not know by its name. */
  hooksInWorkTree: boolean;
  /** Cooper's own, which holds barrels' homes. */
  configFolder: string;
  /** Sentences for the user. */
  notes: string[];
  /** For `watchWorkspace`: paths that no mount can guard, the git folders, and git's config files. */
  watched: string[];
  gitFolders: string[];
  configFiles: string[];
  /** The identity of each mount's source when it was planned, so that the watch notices one replaced since. */
  identities: Record<string, string | undefined>;
}

/** `folder` is a real path. `forbidden` are paths that no mount may hold. */
export async function planWorkspace(
  installation: Installation,
  folder: string,
  { forbidden }: { forbidden: string[] },
): Promise<WorkspacePlan> {
  checkFolder(installation, folder, forbidden);
  const notes: string[] = [];
  const repository = usableRepository(folder, (path) => whyRefused(installation, path, forbidden), notes);
  const root = repository?.root ?? folder;

  const layout = new Layout();
  const guards = new GitGuards(layout, folder);
  layout.addWritable(folder);
  if (repository) {
    layout.addWritable(repository.common);
    guards.addRepository(repository);
  } else if (tryStat(join(folder, '.git'))?.isFile()) {
    layout.guard(folder, '.git');
  }
  const settings = await settingsOf(root, repository);
  if (repository) guards.addSettings(settings, root);
  // The barrel reads the repository's own files itself, and can change its version of them.
  const inherited = settings.filter(({ origin }) => !guards.gitFolders.has(dirname(origin)));

  for (const { path } of HOST_RUN) {
    if (tryStat(join(folder, path.split('/')[0]!))) layout.guard(folder, path, { allowLinks: true });
  }
  for (const file of namedDevcontainers(folder)) layout.guard(folder, relative(folder, file), { allowLinks: true });
  if (process.argv[1]) layout.guard('/', dirname(canonical(process.argv[1])));

  const mounts = layout.mounts();
  const restOfRepository = root === folder ? [] : [{ source: root, target: root, writable: false }];
  return {
    mounts: [...restOfRepository, ...mounts].sort((a, b) => (a.target < b.target ? -1 : 1)),
    guarded: mounts.filter(({ writable }) => !writable).map(({ source }) => source),
    repository,
    userSettings: userSettings(inherited, root),
    hookFolders: [...guards.hookFolders],
    hooksInWorkTree: settings.some(
      ({ key, value }) => key === 'core.hookspath' && !/^([/~]|\.husky(\/|$))/.test(value),
    ),
    configFolder: canonical(installation.home),
    notes: [...notes, ...guards.notes].map(printable),
    watched: [...layout.watched],
    gitFolders: [...guards.gitFolders],
    configFiles: [...guards.configFiles],
    identities: Object.fromEntries(mounts.map(({ source }) => [source, identityOf(tryStat(source))])),
  };
}

/** The user's git settings alone, for a task. */
export async function taskSettings(folder: string): Promise<UserSettings> {
  // What the clone's own config has must be there alone, or `git config --unset` would not remove it. A clone of version
  // 0.1 has none of it, and needs at least the name.
  const isInClone = (setting: Setting): boolean =>
    !setting.isUsers &&
    setting.origin.endsWith('/config') &&
    !setting.key.startsWith('user.') &&
    isCopiedToClone(setting);
  const settings = (await settingsOf(folder)).filter((setting) => !isInClone(setting));
  return userSettings(settings, findRoot(folder) ?? folder);
}

function usableRepository(
  folder: string,
  refused: (path: string) => string | undefined,
  notes: string[],
): Repository | undefined {
  const unusable = (why: string): undefined => void notes.push(`Git will not work in the barrel: ${why}`);
  const root = findRoot(folder);
  if (root === undefined) return undefined;
  if (refused(root)) return unusable(`the repository's root, ${root}, ${refused(root)}.`);
  const repository = openRepository(root);
  if (typeof repository === 'string') return unusable(repository);
  const { common } = repository;
  if (refused(common)) return unusable(`the git folder, ${common}, ${refused(common)}.`);
  if (root !== folder) notes.push(`The barrel can also read the rest of the repository, ${root}, and commit to it.`);
  return repository;
}

async function settingsOf(folder: string, repository?: Repository): Promise<Setting[]> {
  try {
    if (!repository) return await readSettings(folder);
    const files = [join(repository.common, 'config'), join(repository.gitFolder, 'config.worktree')];
    return await readSettings(folder, files);
  } catch (error) {
    // With no git on this machine, nothing reads the settings.
    if (error instanceof GitMissing) return [];
    // With no repository these settings guard nothing, and only supply the user's name. Try again clear of a broken
    // `.git`. If the global settings are broken too, git in the barrel asks for a name, as it does on the host.
    if (!repository) return readSettings('/').catch(() => []);
    throw new UserError(`Cooper cannot tell which files to guard until git can read its settings. ${messageOf(error)}`);
  }
}
