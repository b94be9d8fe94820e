/**
 * pnpm and Yarn write the path of their store into a project, and refuse or redo an install that names another. So a
 * barrel's store has the path of the host's. It is never the host's store itself, whose files the host runs.
 */
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join, normalize } from 'node:path';
import { readInWorkspace } from '../config/project/context.ts';
import { readText } from '../files/text.ts';
import { UserError } from '../errors.ts';
import { isInside, statNoFollow } from '../files/untrusted.ts';
import { HOME } from '../protocol/barrel-paths.ts';
import type { Mount } from '../runtime/runtime.ts';
import type { BarrelFolders } from './identity.ts';

const OWN_PNPM_STORE = `${HOME}/.local/share/pnpm/store`;
const SYSTEM_FOLDERS = /^\/(proc|sys|dev|usr|etc|run|bin|sbin|lib\w*)\//;

export interface Host {
  home: string;
  platform: NodeJS.Platform;
  env: NodeJS.ProcessEnv;
}

const thisHost = (): Host => ({ home: homedir(), platform: process.platform, env: process.env });

function orNothing(read: () => string | undefined): string {
  try {
    return read() ?? '';
  } catch (error) {
    // A link, or a file that is not text, says nothing of a store.
    if (error instanceof UserError) return '';
    throw error;
  }
}

/** A barrel can write this file, so it counts only if the host does have a store there. */
function installedStore(workspace: string): string | undefined {
  if (!statNoFollow(join(workspace, 'node_modules'))?.isDirectory()) return undefined;
  const modules = orNothing(() => readText(join(workspace, 'node_modules/.modules.yaml'), { followLink: false }));
  const store = /^ *"?storeDir"?: *["']?(\/[^\n"'\0]{1,1000}\/v\d+)["']?,?$/m.exec(modules)?.[1];
  return store && existsSync(join(store, 'files')) ? dirname(normalize(store)) : undefined;
}

function defaultStore({ home, platform, env }: Host): string {
  const set = /^store-dir *= *(.+?) *$/m.exec(orNothing(() => readText(join(home, '.npmrc'))))?.[1];
  const data = env.XDG_DATA_HOME || join(home, platform === 'darwin' ? 'Library' : '.local/share');
  return set?.replace(/^~(?=\/)/, home) ?? join(env.PNPM_HOME || join(data, 'pnpm'), 'store');
}

const yarnFolder = ({ home, env }: Host): string =>
  env.YARN_GLOBAL_FOLDER || (env.XDG_DATA_HOME ? join(env.XDG_DATA_HOME, 'yarn/berry') : join(home, '.yarn/berry'));

/** `others` are the barrel's other mounts. A store is left in the home folder where it would cover or enter one. */
export function storeMounts(workspace: string, folders: BarrelFolders, others: Mount[], host = thisHost()): Mount[] {
  const has = (...names: string[]): boolean => names.some((name) => statNoFollow(join(workspace, name)));
  const manifest = orNothing(() => readInWorkspace(workspace, join(workspace, 'package.json')));
  const names = (manager: string): boolean => new RegExp(`"packageManager"\\s*:\\s*"${manager}`).test(manifest);
  const usesPnpm = has('pnpm-lock.yaml', 'pnpm-workspace.yaml') || names('pnpm@');
  const targets = {
    pnpm: usesPnpm && (installedStore(workspace) ?? defaultStore(host)),
    yarn: (has('.yarnrc.yml') || names('yarn@[2-9]')) && yarnFolder(host),
  };
  const isFree = (path: string): boolean =>
    isAbsolute(path) &&
    !SYSTEM_FOLDERS.test(`${path}/`) &&
    others.every(
      ({ target }) => !isInside(target, path) && (target === HOME || target === '/tmp' || !isInside(path, target)),
    );
  return Object.entries(targets).flatMap(([name, target]) =>
    target && isFree(target) ? [{ source: storeFolder(folders, name), target: normalize(target), writable: true }] : [],
  );
}

const storeFolder = ({ root }: BarrelFolders, name: string): string => join(root, 'stores', name);

/** What the barrel's helper tells pnpm and Yarn. Left to itself, pnpm would put a store in the checkout. */
export function storePaths(folders: BarrelFolders, mounts: Mount[]): { pnpm: string; yarn?: string } {
  const [pnpm, yarn] = ['pnpm', 'yarn'].map((name) =>
    mounts.find(({ source }) => source === storeFolder(folders, name)),
  );
  return { pnpm: pnpm?.target ?? OWN_PNPM_STORE, yarn: yarn?.target };
}
