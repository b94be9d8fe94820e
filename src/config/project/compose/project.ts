/** A dev container's Compose project: the barrel takes the place of one service, and the others run beside it. */
import { dirname } from 'node:path';
import { messageOf, UserError } from '../../../errors.ts';
import { isInside } from '../../../files/untrusted.ts';
import type { DockerfileBuild, ProjectImage, Service } from '../../../runtime/runtime.ts';
import { port } from '../../fields.ts';
import { serviceName } from '../schema.ts';
import type { ComposeService } from './file.ts';
import { loadCompose } from './load.ts';
import { environmentOf, imageOf, serviceOf, type ServiceSource } from './service.ts';

const MAX_SERVICES = 10;

/** They are read, or a barrel loses nothing without them. */
const COVERED = [
  ...['image', 'build', 'command', 'entrypoint', 'user', 'working_dir', 'environment', 'env_file', 'volumes'],
  ...['depends_on', 'links', 'healthcheck', 'network_mode', 'networks', 'container_name', 'hostname', 'profiles'],
  ...['expose', 'restart', 'init', 'tty', 'stdin_open', 'labels', 'logging', 'pull_policy', 'stop_grace_period'],
  ...['stop_signal', 'secrets', 'configs'],
];
const KEEPS_ALIVE = /^$|\bsleep\b|\btail -f\b|^(\/bin\/)?(ba|z)?sh$/;

interface Request {
  workspace: string;
  files: string[];
  main: string;
  runServices?: string[];
  warn(text: string): void;
}

interface ComposeProject {
  from: NonNullable<ProjectImage['from']>;
  env: Record<string, string>;
  user?: string;
  binds: { source: string; target: string }[];
  services: Record<string, Service>;
  builds: Record<string, DockerfileBuild>;
}

const networkOwner = ({ network_mode }: ComposeService): string | undefined =>
  /^service:(.+)/.exec(network_mode ?? '')?.[1];

const dependenciesOf = (service: ComposeService): string[] => [
  ...Object.keys(service.depends_on ?? {}),
  ...(service.links ?? []).map((link) => link.split(':')[0]!),
  ...[networkOwner(service) ?? []].flat(),
];

export function readComposeProject({ workspace, files, main, runServices, warn }: Request): ComposeProject {
  const missing: [string, string | undefined][] = [];
  const compose = loadCompose(workspace, files, (variable, service) => missing.push([variable, service]));
  const all = new Map(Object.entries(compose.services));
  const own = all.get(main);
  if (!own)
    throw new UserError(`${files.join(' and ')} has no service "${main}". Correct "service" in devcontainer.json.`);
  if (compose.include) warn('include, in the Compose file (name those files in dockerComposeFile)');

  const wanted = new Set([main, ...(runServices ?? [...all].flatMap(([name, one]) => (one.profiles ? [] : name)))]);
  for (const name of wanted) {
    if (all.has(name)) dependenciesOf(all.get(name)!).forEach((other) => wanted.add(other));
    else warn(`the service ${name} (no Compose file has it)`);
  }
  for (const [variable, service] of missing)
    if (!service || wanted.has(service))
      warn(`${variable}, in the Compose file (it is empty. Set it in ${dirname(files[0]!)}/.env)`);

  const sourceOf = (name: string): ServiceSource => {
    const service = all.get(name)!;
    const warnOf = (key: string, why: string): void => warn(`services.${name}.${key} (${why})`);
    for (const key of Object.keys(service).filter((one) => !COVERED.includes(one) && !one.startsWith('x-')))
      warnOf(
        key,
        key === 'ports' ? 'only forwardPorts opens a port on this machine' : 'Cooper sets how a container starts',
      );
    if (service.network_mode && !networkOwner(service))
      warnOf('network_mode', "every container is on the barrel's network");
    return { workspace, folder: dirname(files[0]!), compose, name, service, warn: warnOf };
  };
  const project: ComposeProject = { ...barrelOf(sourceOf(main)), services: {}, builds: {} };
  for (const name of [...wanted].filter((one) => one !== main && all.has(one))) {
    const source = sourceOf(name);
    try {
      const key = name.toLowerCase();
      if (!serviceName.safeParse(key).success) throw new UserError('a barrel cannot use that name');
      if (Object.keys(project.services).length === MAX_SERVICES)
        throw new UserError(`a barrel has ${MAX_SERVICES} at most`);
      const { service, build } = serviceOf(source);
      const sharesNetwork = (networkOwner(source.service) ?? name) === (networkOwner(own) ?? main);
      const ports = (source.service.expose ?? []).flatMap((typed) => port.safeParse(typed).data ?? []);
      project.services[key] = {
        ...service,
        after: dependenciesOf(source.service).map((other) => other.toLowerCase()),
        aliases: aliasesOf(name, source.service, [...all.values()]),
        localhost: sharesNetwork ? { ports, exposed: true } : undefined,
      };
      if (build) project.builds[key] = build;
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      warn(`the service ${name} (${messageOf(error).replace(/\.$/, '')})`);
    }
  }
  refuseCircle(project.services);
  return project;
}

function barrelOf(source: ServiceSource): Omit<ComposeProject, 'services' | 'builds'> {
  const { workspace, service, warn } = source;
  const binds = (service.volumes ?? []).flatMap(({ source: path = '', target }) => {
    if (path.startsWith('/') && isInside(workspace, path)) return [{ source: path, target }];
    const why = /docker\.sock$/.test(path)
      ? 'a barrel has no Docker engine'
      : 'a barrel keeps only its home and the workspace';
    warn('volumes', `${target}: ${why}`);
    return [];
  });
  for (const key of ['command', 'entrypoint'] as const)
    if (!KEEPS_ALIVE.test(service[key]?.join(' ') ?? ''))
      warn(key, 'the barrel runs in its place. Use postStartCommand');
  for (const key of ['secrets', 'configs'] as const) if (service[key]) warn(key, 'the barrel has the workspace itself');
  return { from: imageOf(source), env: environmentOf(source), user: service.user?.split(':')[0], binds };
}

function aliasesOf(
  name: string,
  { container_name, hostname, networks }: ComposeService,
  all: ComposeService[],
): string[] {
  const linked = all.flatMap(({ links = [] }) => links.filter((link) => link.startsWith(`${name}:`)));
  const typed = [
    ...[container_name ?? [], hostname ?? []].flat(),
    ...Object.values(networks ?? {}).flatMap(({ aliases }) => aliases ?? []),
    ...linked.map((link) => link.slice(name.length + 1)),
  ];
  // A name with a dot could stand in for a real host, such as an agent's provider.
  return typed.map((alias) => alias.toLowerCase()).filter((alias) => serviceName.safeParse(alias).success);
}

function refuseCircle(services: Record<string, Service>): void {
  const waiting = new Map(Object.entries(services));
  for (let size = Infinity; waiting.size < size;) {
    size = waiting.size;
    for (const [name, { after = [] }] of waiting) if (!after.some((other) => waiting.has(other))) waiting.delete(name);
  }
  if (waiting.size > 0)
    throw new UserError(
      `The Compose services ${[...waiting.keys()].join(', ')} wait for each other. Correct their depends_on.`,
    );
}
