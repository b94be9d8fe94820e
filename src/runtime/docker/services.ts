import type Docker from 'dockerode';
import { setTimeout as sleep } from 'node:timers/promises';
import { abortable } from '../../async/abortable.ts';
import { shortHash } from '../../config/installation.ts';
import { UserError } from '../../errors.ts';
import type { BarrelSpec, Service, StartOptions } from '../runtime.ts';
import { pack } from './archive.ts';
import type { PullOptions } from './build.ts';
import { commonHostConfig, endpointOn } from './container.ts';
import { createNamed, LABEL, lastOutput, type Engine } from './engine.ts';
import type { Images } from './images.ts';
import type { Network } from './networks.ts';
import { addressIn, HOST_NUMBER } from './subnets.ts';
import { ensureVolume } from './volumes.ts';

const READY_MS = 120_000;

export function serviceAddresses(spec: BarrelSpec, network: Network): Record<string, string> {
  const names = Object.keys(spec.services);
  const room = HOST_NUMBER.lastService - HOST_NUMBER.firstService + 1;
  if (names.length > room)
    throw new UserError(`A barrel can have ${room} services, and the project file names ${names.length}.`);
  const addresses = names.map(
    (name, index) => [name, addressIn(network.subnet, HOST_NUMBER.firstService + index)] as const,
  );
  const aliases = addresses.flatMap(([name, address]) =>
    (spec.services[name]!.aliases ?? []).map((alias) => [alias, address]),
  );
  return Object.fromEntries([...aliases, ...addresses]);
}

const imageOf = (spec: BarrelSpec, name: string): string =>
  spec.services[name]!.image || spec.prepared.project!.services![name]!;

/** Each ADDRESS:PORT of a service that the barrel's localhost leads to. */
export async function localServicePorts(
  images: Images,
  spec: BarrelSpec,
  addresses: Record<string, string>,
  options: PullOptions,
): Promise<string[]> {
  const byPort = new Map<number, string>();
  for (const [name, { localhost }] of Object.entries(spec.services)) {
    const image = localhost?.exposed ? await images.pullIfMissing(imageOf(spec, name), options) : undefined;
    const exposed = Object.keys(image?.config.ExposedPorts ?? {}).filter((port) => /^\d+(\/tcp)?$/.test(port));
    for (const port of [...exposed.map((one) => parseInt(one)), ...(localhost?.ports ?? [])])
      byPort.set(port, addresses[name]!);
  }
  return [...byPort].map(([port, address]) => `${address}:${port}`);
}

const modeOf = (content: Buffer): number => (content.subarray(0, 2).toString() === '#!' ? 0o755 : 0o644);

/** They join the barrel's network, where the proxy serves only the barrel's address. */
export async function startServices(
  engine: Engine,
  images: Images,
  spec: BarrelSpec,
  network: Network,
  options: Pick<StartOptions, 'progress' | 'signal'>,
): Promise<void> {
  const { progress } = options;
  const failure = new AbortController();
  const signal = AbortSignal.any([options.signal, failure.signal]);
  const started = new Map<string, Promise<void>>();
  const hosts = Object.entries(serviceAddresses(spec, network)).map(([name, address]) => `${name}:${address}`);
  const start = async ([name, service]: [string, Service], index: number): Promise<void> => {
    const image = await images.pullIfMissing(imageOf(spec, name), { progress, signal });
    await Promise.all((service.after ?? []).map((other) => started.get(other)));
    const folders = [...new Set([...Object.keys(image.config.Volumes ?? {}), ...(service.volumes ?? [])])];
    const Mounts = folders.map((Target) => ({
      Type: 'volume' as const,
      Source: `cooper-${engine.installation.id}-${shortHash(`${spec.key} ${name} ${Target}`, 12)}`,
      Target,
    }));
    for (const { Source } of Mounts) await ensureVolume(engine, Source, spec.key);
    signal.throwIfAborted();
    progress(`Starting the service ${name}`);
    const { container } = await createNamed(
      engine,
      [`cooper-service-${name}-${shortHash(engine.installation.id + spec.key)}`],
      {
        Image: image.id,
        Cmd: service.command,
        Entrypoint: service.entrypoint,
        User: service.user,
        WorkingDir: service.workingDir,
        Env: Object.entries(service.env).map(([variable, value]) => `${variable}=${value}`),
        Labels: engine.labels('service', { [LABEL.key]: spec.key }),
        ...endpointOn(network, HOST_NUMBER.firstService + index),
        HostConfig: {
          ...commonHostConfig(spec, network, engine.info),
          // Enough for an entry point to prepare its folders and change its user.
          // Without raw sockets, it cannot forge the barrel's address.
          CapDrop: ['ALL'],
          CapAdd: ['CHOWN', 'DAC_OVERRIDE', 'FOWNER', 'SETGID', 'SETUID', 'KILL', 'NET_BIND_SERVICE'],
          SecurityOpt: ['no-new-privileges'],
          Mounts,
          ExtraHosts: hosts,
        },
      },
    );
    const files = Object.entries(service.files ?? {}).map(([path, content]) => ({
      name: path,
      content,
      mode: modeOf(content),
    }));
    if (files.length > 0) await container.putArchive(pack(files), { path: '/' });
    await container.start();
    if (service.ready) await abortable(untilReady(container, name, service.ready, signal), signal);
  };
  // The first failure ends the others' waits. All have settled before the caller removes the containers.
  for (const [index, entry] of Object.entries(spec.services).entries())
    started.set(
      entry[0],
      start(entry, index).catch((error) => failure.abort(error)),
    );
  await Promise.all(started.values());
  signal.throwIfAborted();
}

async function untilReady(
  container: Docker.Container,
  name: string,
  check: string,
  signal: AbortSignal,
): Promise<void> {
  const deadline = Date.now() + READY_MS;
  while ((await container.inspect()).State.Running && Date.now() < deadline) {
    // The exec fails if the service has just ended. The next round, or the deadline, reports that with its output.
    if (await passes(container, check, deadline, signal).catch(() => false)) return;
    await sleep(250, undefined, { signal });
  }
  const cause = Date.now() < deadline ? 'ended before it was ready' : `was not ready after ${READY_MS / 1000} s`;
  throw new UserError(
    `The service ${name} ${cause}. Check its image, env and ready in the project file.\n${await lastOutput(container)}`,
  );
}

async function passes(
  container: Docker.Container,
  check: string,
  deadline: number,
  signal: AbortSignal,
): Promise<boolean> {
  const exec = await container.exec({ Cmd: ['sh', '-c', check] });
  (await exec.start({ Detach: true })).resume();
  while (Date.now() < deadline) {
    const { Running, ExitCode } = await exec.inspect();
    if (!Running && ExitCode !== null) return ExitCode === 0;
    await sleep(50, undefined, { signal });
  }
  return false;
}
