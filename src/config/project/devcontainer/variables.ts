/** The `${…}` variables of devcontainer.json. None of them gives a value of the host's environment. */
import { basename } from 'node:path';
import { shortHash } from '../../installation.ts';

const LOCAL = /\$\{(?:localEnv|env):([^:}]+)(?::([^}]*))?\}/g;
const CONTAINER = /\$\{containerEnv:(\w+)(?::([^}]*))?\}/g;

export const fillFolders = (text: string, workspace: string): string =>
  text.replace(/\$\{(?:local|container)WorkspaceFolder(Basename)?\}/g, (_, short) =>
    short ? basename(workspace) : workspace,
  );

/** A variable of the host counts as unset. `onMissing` is told of each that has no default. */
export function fillHostVariables(text: string, workspace: string, onMissing: (name: string) => void): string {
  return text
    .replaceAll('${devcontainerId}', shortHash(workspace, 16))
    .replace(LOCAL, (_, name: string, fallback?: string) => fallback ?? (onMissing(name), ''));
}

export const readsContainer = (text: string): boolean => text.search(CONTAINER) >= 0;

export const fillContainerVariables = (text: string, env: Record<string, string>): string =>
  text.replace(CONTAINER, (_, name: string, fallback = '') => (Object.hasOwn(env, name) ? env[name]! : fallback));

/** In a command, the shell reads them. */
export const containerVariablesForShell = (text: string): string =>
  text.replace(CONTAINER, (_, name: string, fallback = '') => `\${${name}-${fallback}}`);
