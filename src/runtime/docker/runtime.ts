import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { shortHash, type Installation } from '../../config/installation.ts';
import { UserError } from '../../errors.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { ignore } from '../../streams/splice.ts';
import type {
  BarrelIdentity,
  BarrelSpec,
  BuildOptions,
  Mount,
  Prepared,
  RunningBarrel,
  Runtime,
  RuntimeInfo,
  Software,
  StartOptions,
  Usage,
} from '../runtime.ts';
import { pack } from './archive.ts';
import { barrelContainer } from './container.ts';
import {
  createNamed,
  engineMessage,
  LABEL,
  lastOutput,
  openEngine,
  removeContainer,
  statusOf,
  unlessGone,
  type Engine,
} from './engine.ts';
import { Images } from './images.ts';
import { addMounts, listMounts } from './live-mounts.ts';
import { Networks, type Network } from './networks.ts';
import { ProxyContainer } from './proxy-container.ts';
import { serviceAddresses, startServices } from './services.ts';
import { addressIn, SEAT } from './subnets.ts';
import { UsageMeter } from './usage.ts';
import { kitEntries, remoteMounts, removeVolumes, taskKey } from './volumes.ts';

/** What a barrel's container is labelled with. */
type Stored = BarrelIdentity & { network: Network; names: Record<string, string> };

const containerOf = ({ helperAddress }: RunningBarrel): string =>
  'container' in helperAddress ? helperAddress.container : '';

export class DockerRuntime implements Runtime {
  readonly info: RuntimeInfo;
  readonly #images: Images;
  readonly #networks: Networks;
  readonly #proxy: ProxyContainer;
  readonly #meter = new UsageMeter();
  /** By barrel key. */
  readonly #networkOf = new Map<string, string>();
  /** A network is made ahead of need, which takes a quarter off a barrel's start. */
  #spare?: Promise<Network | undefined>;

  static async open(installation: Installation): Promise<DockerRuntime> {
    return new DockerRuntime(await openEngine(installation));
  }

  private constructor(private readonly engine: Engine) {
    this.info = engine.info;
    this.#images = new Images(engine);
    this.#networks = new Networks(engine);
    this.#proxy = new ProxyContainer(engine, this.#networks, this.#images.proxyTag);
  }

  prepareProxy(options: BuildOptions): Promise<string[]> {
    return this.#images.prepareProxy(options);
  }

  prepare(software: Software, options: BuildOptions): Promise<Prepared> {
    return this.#images.prepare(software, options);
  }

  async startProxy(log: (text: string) => void): Promise<Duplex> {
    await this.#spare;
    const link = await this.#proxy.start(log);
    this.#spare ??= this.#newNetwork().catch(() => undefined);
    return link;
  }

  ownSubnets(): string[] {
    return [...this.#networks.own.values()].map(({ subnet }) => subnet);
  }

  async startBarrel(spec: BarrelSpec, { announce, progress }: StartOptions): Promise<RunningBarrel> {
    const { engine } = this;
    const spare = this.#spare;
    this.#spare = undefined;
    const network = (await spare) ?? (await this.#newNetwork());
    const { key, tool, workspace, task, specHash } = spec;
    this.#networkOf.set(key, network.id);
    try {
      const stored: Stored = { key, tool, workspace, task, specHash, network, names: serviceAddresses(spec, network) };
      // Some engines do not forward to a DNS server on an internal network, so the barrel asks the proxy itself.
      writeAtomically(join(spec.generated, 'resolv.conf'), `nameserver ${addressIn(network.subnet, SEAT.proxy)}\n`, {
        mode: 0o644,
        flush: false,
      });
      const remote = this.info.remote ? await remoteMounts(engine, spec) : undefined;
      const binds = [
        ...spec.mounts,
        { source: join(spec.generated, 'resolv.conf'), target: '/etc/resolv.conf', writable: false },
      ];
      const mounts =
        remote?.mounts ??
        binds.map(({ source, target, writable }) => ({
          Type: 'bind' as const,
          Source: source,
          Target: target,
          ReadOnly: !writable,
        }));
      const { container, name } = await createNamed(
        engine,
        [spec.name, `${spec.name}-${shortHash(engine.installation.id + key, 6)}`],
        {
          ...barrelContainer(spec, network, this.info, mounts),
          Labels: engine.labels('barrel', { [LABEL.key]: key, [LABEL.barrel]: JSON.stringify(stored) }),
        },
      );
      const barrel = this.#running(stored, name, container.id);
      await Promise.all([announce(barrel), remote?.fill(container)]);
      await startServices(engine, this.#images, spec, network, progress);
      await container.start();
      // Later, so that it does not compete with the command that the user is waiting for.
      setTimeout(
        () => this.#networkOf.has(key) && (this.#spare ??= this.#newNetwork().catch(() => undefined)),
        500,
      ).unref();
      return barrel;
    } catch (error) {
      await this.#remove(key).catch(ignore);
      throw error instanceof UserError
        ? error
        : new UserError(`Docker could not start the barrel: ${engineMessage(error)}`);
    }
  }

  async adoptBarrels(): Promise<RunningBarrel[]> {
    const containers = await this.engine.docker.listContainers({ all: true, filters: this.engine.own() });
    const barrels = containers
      .filter(({ Labels, State }) => Labels[LABEL.role] === 'barrel' && State === 'running')
      .map(({ Labels, Names, Id }) => {
        const stored = JSON.parse(Labels[LABEL.barrel]!) as Stored;
        this.#networkOf.set(stored.key, stored.network.id);
        return this.#running(stored, Names[0]!.slice(1), Id);
      });
    for (const { Id, Labels } of containers)
      if (!this.#networkOf.has(Labels[LABEL.key] ?? '')) await removeContainer(this.engine, Id);
    await this.#networks.load();
    const used = new Set(this.#networkOf.values());
    for (const { id, internal } of this.#networks.own.values())
      if (internal && !used.has(id)) await this.#networks.remove(id);
    return barrels;
  }

  async whenEnded(barrel: RunningBarrel): Promise<string> {
    const container = this.engine.docker.getContainer(containerOf(barrel));
    // While the engine itself is away, nobody knows. With live-restore the barrel outlasts it.
    for (;;) {
      const gone = await container
        .wait()
        .then(() => container.inspect())
        .then(
          ({ State }) => !State.Running,
          (error: unknown) => statusOf(error) === 404,
        );
      if (gone) return lastOutput(container);
      await sleep(500, undefined, { ref: false });
    }
  }

  async isRunning(barrel: RunningBarrel): Promise<boolean> {
    const found = await this.engine.docker.getContainer(containerOf(barrel)).inspect().catch(unlessGone);
    return found?.State.Running === true;
  }

  async generatedFilesChanged(barrel: RunningBarrel, kit: string, mounts: Mount[]): Promise<void> {
    if (this.info.remote)
      await this.engine.docker
        .getContainer(containerOf(barrel))
        .putArchive(pack(kitEntries(kit, mounts)), { path: '/' });
  }

  addLiveMounts(barrel: RunningBarrel, mounts: Mount[]): Promise<void> {
    return addMounts(this.engine, containerOf(barrel), this.#images.proxyTag, mounts);
  }

  mountPoints(barrel: RunningBarrel): Promise<string[]> {
    return listMounts(this.engine, containerOf(barrel));
  }

  stopBarrel(barrel: RunningBarrel): Promise<void> {
    return this.#remove(barrel.key);
  }

  async removeData(what: { key: string } | { workspace: string; task: string } | 'everything'): Promise<void> {
    await removeVolumes(this.engine, what === 'everything' ? undefined : 'key' in what ? what.key : taskKey(what));
  }

  usage(barrels: RunningBarrel[]): Promise<Record<string, Usage>> {
    const containers = Object.fromEntries(barrels.map((barrel) => [barrel.name, containerOf(barrel)]));
    return this.#meter.read(this.engine.docker, { ...containers, proxy: this.#proxy.id });
  }

  async removeAll(): Promise<number> {
    this.#networkOf.clear();
    await this.#spare;
    const containers = await this.#removeContainers();
    await this.#networks.load();
    const networks = [...this.#networks.own.keys()];
    for (const id of networks) await this.#networks.remove(id);
    return containers + networks.length;
  }

  removeSoftware(): Promise<number> {
    return this.#images.removeAll();
  }

  async #newNetwork(): Promise<Network> {
    const network = await this.#networks.internal();
    await this.#proxy.join(network);
    return network;
  }

  #running({ network, ...stored }: Stored, name: string, container: string): RunningBarrel {
    // The barrel's one address, so that a service beside it cannot use the proxy in its name.
    const proxyAddress = {
      address: addressIn(network.subnet, SEAT.proxy),
      subnet: `${addressIn(network.subnet, SEAT.barrel)}/32`,
    };
    return { ...stored, name, proxyAddress, helperAddress: { engine: this.engine.address, container } };
  }

  async #remove(key: string): Promise<void> {
    await this.#removeContainers(key);
    const network = this.#networkOf.get(key);
    if (network) await this.#networks.remove(network);
    this.#networkOf.delete(key);
  }

  async #removeContainers(key?: string): Promise<number> {
    const containers = await this.engine.docker.listContainers({ all: true, filters: this.engine.own(undefined, key) });
    const remove = async ({ Id, Labels }: (typeof containers)[number]): Promise<void> => {
      // Agents and databases get a moment to save their state.
      const patience = { barrel: 2, service: 10 }[Labels[LABEL.role] as string];
      if (patience) await this.engine.docker.getContainer(Id).stop({ t: patience }).catch(ignore);
      await removeContainer(this.engine, Id);
    };
    await Promise.all(containers.map(remove));
    return containers.length;
  }
}
