/** One Compose service, as a container beside a barrel. */
import { posix, relative, resolve } from 'node:path';
import { UserError } from '../../../errors.ts';
import { isInside, statNoFollow } from '../../../files/untrusted.ts';
import type { DockerfileBuild, Service } from '../../../runtime/runtime.ts';
import { readBuild } from '../build.ts';
import { filesAt } from '../context.ts';
import { imageName } from '../schema.ts';
import { healthCheck, usualCheck, type ComposeService } from './file.ts';
import { readEnvFile, type LoadedCompose } from './load.ts';

export interface ServiceSource {
  workspace: string;
  /** That of the first Compose file. */
  folder: string;
  compose: LoadedCompose;
  name: string;
  service: ComposeService;
  /** Takes a key of the service, and why it has no effect. */
  warn(key: string, why: string): void;
}

function withValues(
  values: Record<string, string | null>,
  key: string,
  { compose, warn }: ServiceSource,
): Record<string, string> {
  const filled = Object.entries(values).flatMap(([name, typed]) => {
    const value = typed ?? (Object.hasOwn(compose.variables, name) ? compose.variables[name] : undefined);
    if (value === undefined)
      warn(`${key}.${name}`, 'it has no value, and no project gets the variables of this machine');
    return value === undefined ? [] : [[name, value]];
  });
  return Object.fromEntries(filled);
}

export function environmentOf(source: ServiceSource): Record<string, string> {
  const { workspace, service, warn } = source;
  const fromFiles = (service.env_file ?? []).map(({ path, required }) => {
    const isOwn = isInside(path, workspace);
    const found = isOwn ? readEnvFile(workspace, path) : undefined;
    const why = `${relative(workspace, path)} ${isOwn ? 'does not exist' : 'is outside the workspace'}`;
    if (!found && required !== 'false') warn('env_file', why);
    return found;
  });
  return Object.assign({}, ...fromFiles, withValues(service.environment ?? {}, 'environment', source));
}

export function imageOf(source: ServiceSource): { image: string } | DockerfileBuild {
  const { workspace, folder, name, service, warn } = source;
  const refuse = (key: string, message: string): never => {
    throw new UserError(`The Compose service ${name}: ${key}: ${message}`);
  };
  if (!service.build) {
    const image = imageName.safeParse(service.image).data;
    return image ? { image } : refuse('image', 'must name an image, such as postgres:16, unless there is a "build".');
  }
  const {
    context = folder,
    dockerfile = 'Dockerfile',
    dockerfile_inline: inline,
    target,
    args,
    ...rest
  } = service.build;
  for (const key of Object.keys(rest))
    if (!/^(cache_|labels|tags|pull|x-)/.test(key)) warn(`build.${key}`, 'not supported');
  return readBuild(
    workspace,
    { file: resolve(context, dockerfile), context, inline, target, args: withValues(args ?? {}, 'build.args', source) },
    (key, message) => refuse(`build.${key}`, message),
    (text) => warn('build', text),
  );
}

/** A service mounts nothing of the host. It gets copies of the workspace's files, as they were trusted. */
function filesOf({ workspace, folder, compose, service, warn }: ServiceSource): Pick<Service, 'files' | 'volumes'> {
  const files: Record<string, Buffer> = {};
  const volumes: string[] = [];
  const copy = (key: string, path: string, target: string): void => {
    try {
      const found = isInside(path, workspace) ? filesAt(workspace, path) : undefined;
      if (!found) return warn(key, `${target} needs ${path}, which is not in the workspace`);
      for (const [name, bytes] of Object.entries(found)) files[posix.resolve('/', target, name)] = bytes;
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      warn(key, `${target} stays empty. ${error.message.replace(/\.$/, '')}`);
    }
  };
  const byTarget = new Map(service.volumes?.map(({ source = '', target }) => [posix.resolve('/', target), source]));
  for (const [target, source] of byTarget) {
    // A database's folder in the workspace changes all the time, and belongs to the user's own Compose project.
    const isData = /^\/(var\/lib\/[^/]+|data|bitnami)(\/|$)/.test(target) && !target.endsWith('.sock');
    if (!/^[/~]/.test(source) || isData) volumes.push(target);
    // Source code changes all the time too, and each change to a copied file needs trust again.
    else if (
      isInside(workspace, source) ||
      (service.build && isInside(source, workspace) && statNoFollow(source)?.isDirectory())
    )
      warn('volumes', `${target}: a service does not see the workspace`);
    else copy('volumes', source, target);
  }
  for (const [key, at] of [
    ['secrets', '/run/secrets'],
    ['configs', '/'],
  ] as const) {
    for (const { source, target = source } of service[key] ?? []) {
      const { file, content } = compose[key]?.[source] ?? {};
      if (content !== undefined) files[posix.resolve(at, target)] = Buffer.from(content);
      else if (file) copy(key, resolve(folder, file), posix.resolve(at, target));
      else warn(key, `${source} comes from no file`);
    }
  }
  return { files, volumes };
}

export function serviceOf(source: ServiceSource): { service: Service; build?: DockerfileBuild } {
  const { command, entrypoint, user, working_dir: workingDir } = source.service;
  const from = imageOf(source);
  const service = {
    image: 'image' in from ? from.image : '',
    env: environmentOf(source),
    ready: healthCheck(source.service) ?? usualCheck(source.service),
    ...{ command, entrypoint, user, workingDir },
    ...filesOf(source),
  };
  return 'image' in from ? { service } : { service, build: from };
}
