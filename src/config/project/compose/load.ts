/** Reads a dev container's Compose files from the workspace. Variables come from `.env`, and never from the host. */
import { dirname, join, resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { UserError } from '../../../errors.ts';
import { readInWorkspace } from '../context.ts';
import { merge, parseCompose, type ComposeFile, type ComposeService } from './file.ts';
import { interpolate } from './interpolate.ts';

const MAX_EXTENDS = 10;

export interface LoadedCompose extends ComposeFile {
  /** Those of `.env`. */
  variables: Record<string, string>;
}

export function readEnvFile(workspace: string, file: string): Record<string, string> | undefined {
  const text = readInWorkspace(workspace, file);
  if (text === undefined) return undefined;
  const variables: Record<string, string> = {};
  for (const [name, value = ''] of Object.entries(parseEnv(text) as NodeJS.Dict<string>)) {
    const isLiteral = text.includes(`${name}='`);
    variables[name] = isLiteral ? value : interpolate(value, variables, () => '');
  }
  return variables;
}

/** Every path in the result is whole. `onMissing` is told of each variable that has no value, and of its service. */
export function loadCompose(
  workspace: string,
  files: string[],
  onMissing: (variable: string, service?: string) => void,
): LoadedCompose {
  const folder = dirname(files[0]!);
  const variables = readEnvFile(workspace, join(folder, '.env')) ?? {};
  const read = (file: string): ComposeFile => {
    const text = readInWorkspace(workspace, file);
    if (text === undefined) throw new UserError(`The Compose file ${file} does not exist. Correct its name.`);
    const known = { PWD: workspace, ...variables };
    return parseCompose(text, file, (value, service) =>
      interpolate(value, known, (name) => (onMissing(name, service), '')),
    );
  };
  const extended = (file: string, all: ComposeFile, name: string, base: string, depth = 0): ComposeService => {
    if (!Object.hasOwn(all.services, name) || depth > MAX_EXTENDS)
      throw new UserError(`${file}: "extends" names ${name}, which is missing or extends itself. Correct that.`);
    const { extends: parent, ...own } = withWholePaths(all.services[name]!, base);
    if (!parent) return own;
    const other = parent.file && resolve(dirname(file), parent.file);
    const under = other
      ? extended(other, read(other), parent.service, dirname(other), depth + 1)
      : extended(file, all, parent.service, base, depth + 1);
    return merge(under, own);
  };
  const layers = files.map((file) => {
    const all = read(file);
    const services = Object.keys(all.services).map((name) => [name, extended(file, all, name, folder)]);
    return { ...all, services: Object.fromEntries(services) as ComposeFile['services'] };
  });
  return { ...layers.reduce((under, over) => merge(under, over)), variables };
}

function withWholePaths(service: ComposeService, folder: string): ComposeService {
  const { build, env_file, volumes } = service;
  return {
    ...service,
    ...(build?.context && { build: { ...build, context: resolve(folder, build.context) } }),
    ...(env_file && { env_file: env_file.map((one) => ({ ...one, path: resolve(folder, one.path) })) }),
    ...(volumes && {
      volumes: volumes.map((one) =>
        /^[./]/.test(one.source ?? '') ? { ...one, source: resolve(folder, one.source!) } : one,
      ),
    }),
  };
}
