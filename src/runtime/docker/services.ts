import type Docker from 'dockerode';
import { setTimeout as sleep } from 'node:timers/promises';
import { shortHash } from '../../config/installation.ts';
import { UserError } from '../../errors.ts';
import type { BarrelSpec, Service } from '../runtime.ts';
import { confined, seatOn } from './container.ts';
import { createNamed, LABEL, lastOutput, type Engine } from './engine.ts';
import type { Images } from './images.ts';
import type { Network } from './networks.ts';
import { addressIn, SEAT } from './subnets.ts';
import { ensureVolume } from './volumes.ts';

const READY_MS = 120_000;

export function serviceAddresses(spec: BarrelSpec, network: Network): Record<string, string> {
  const names = Object.keys(spec.services);
  const room = SEAT.lastService - SEAT.firstService + 1;
  if (names.length > room)
    throw new UserError(`A barrel can have ${room} services, and the project file names ${names.length}.`);
  return Object.fromEntries(names.map((name, index) => [name, addressIn(network.subnet, SEAT.firstService + index)]));
}

/** They join the barrel's network, where the proxy answers the barrel's address alone. */
export async function startServices(
  engine: Engine,
  images: Images,
  spec: BarrelSpec,
  network: Network,
  progress: (text: string) => void,
): Promise<void> {
  const start = async ([name, service]: [string, Service], index: number): Promise<void> => {
    const image = await images.present(service.image, progress);
    const folders = Object.keys((await engine.docker.getImage(image.id).inspect()).Config.Volumes ?? {});
    const Mounts = folders.map((Target) => ({
      Type: 'volume' as const,
      Source: `cooper-${engine.installation.id}-${shortHash(`${spec.key} ${name} ${Target}`, 12)}`,
      Target,
    }));
    for (const { Source } of Mounts) await ensureVolume(engine, Source, spec.key);
    progress(`Starting the service ${name}`);
    const { container } = await createNamed(
      engine,
      [`cooper-service-${name}-${shortHash(engine.installation.id + spec.key)}`],
      {
        Image: image.id,
        Env: Object.entries(service.env).map(([variable, value]) => `${variable}=${value}`),
        Labels: engine.labels('service', { [LABEL.key]: spec.key }),
        ...seatOn(network, SEAT.firstService + index),
        HostConfig: {
          ...confined(spec, network, engine.info),
          // Enough for an entry point to prepare its folders and become its own user. No raw sockets, so no posing.
          CapDrop: ['ALL'],
          CapAdd: ['CHOWN', 'DAC_OVERRIDE', 'FOWNER', 'SETGID', 'SETUID', 'KILL', 'NET_BIND_SERVICE'],
          SecurityOpt: ['no-new-privileges'],
          Mounts,
        },
      },
    );
    await container.start();
    if (service.ready) await untilReady(container, name, service.ready);
  };
  const results = await Promise.allSettled(Object.entries(spec.services).map(start));
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}

async function untilReady(container: Docker.Container, name: string, check: string): Promise<void> {
  const deadline = Date.now() + READY_MS;
  while ((await container.inspect()).State.Running && Date.now() < deadline) {
    if (await passes(container, check, deadline).catch(() => false)) return;
    await sleep(250);
  }
  const cause = Date.now() < deadline ? 'ended before it was ready' : `was not ready after ${READY_MS / 1000} s`;
  throw new UserError(
    `The service ${name} ${cause}. Check its image, env and ready in the project file.\n${await lastOutput(container)}`,
  );
}

async function passes(container: Docker.Container, check: string, deadline: number): Promise<boolean> {
  const exec = await container.exec({ Cmd: ['sh', '-c', check] });
  (await exec.start({ Detach: true })).resume();
  while (Date.now() < deadline) {
    const { Running, ExitCode } = await exec.inspect();
    if (!Running && ExitCode !== null) return ExitCode === 0;
    await sleep(50);
  }
  return false;
}
