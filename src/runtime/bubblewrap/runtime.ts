import { execFile, spawn } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { canonical, type Installation } from '../../config/installation.ts';
import { UserError } from '../../errors.ts';
import { writeAtomically } from '../../files/atomic.ts';
import { ensureBelow, isInside, removeTree } from '../../files/untrusted.ts';
import { HOME } from '../../protocol/barrel-paths.ts';
import { ignore } from '../../streams/splice.ts';
import { programFile, PROXY_NODE_FLAGS } from '../programs.ts';
import type {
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
import { liveMountScript } from '../live-mount-script.ts';
import { installAgent } from './agents.ts';
import { innerArguments } from './arguments.ts';
import { seccompFilter } from './filter.ts';
import { checkHost, outerSandbox } from './host.ts';
import { doorsFolder, lastWords, launch, sessionSocket, writeNetworkFiles, type Launched } from './launch.ts';
import { findMethod, limited, removeGroups, rlimited, type Method } from './limits.ts';
import { allProcesses, isAlive, signal, UsageMeter } from './processes.ts';
import { hostView } from './view.ts';

type Stored = Launched & { barrel: RunningBarrel };

const NO_AGENT = 'host';
const STOP_MS = 2000;
const WATCH_MS = 1000;

export class BubblewrapRuntime implements Runtime {
  readonly info: RuntimeInfo;
  /** By key. A name is reserved from the moment that its barrel begins to start. */
  readonly #barrels = new Map<string, Partial<Stored> & { name: string }>();
  readonly #meter = new UsageMeter();
  #installing: Promise<unknown> = Promise.resolve();
  #proxyPid = 0;

  static async open(installation: Installation): Promise<BubblewrapRuntime> {
    const [{ bwrap, version }, method] = await Promise.all([checkHost(), findMethod()]);
    return new BubblewrapRuntime(installation, bwrap, method, version);
  }

  private constructor(
    private readonly installation: Installation,
    private readonly bwrap: string,
    private readonly method: Method,
    version: string,
  ) {
    if (process.arch !== 'x64' && process.arch !== 'arm64')
      throw new UserError(`The bubblewrap runtime has no seccomp filter for ${process.arch}. Use Docker.`);
    this.info = {
      name: 'bubblewrap',
      version,
      limits: method === 'rlimits' ? 'rlimits' : 'cgroups',
      architecture: process.arch,
      images: false,
      network: false,
      remote: false,
      warnings: [],
      user: { uid: process.getuid!(), gid: process.getgid!() },
      node: realpathSync(process.execPath),
      socket: process.env.DOCKER_HOST?.match(/^unix:\/\/(.+)/)?.[1],
    };
  }

  async prepareProxy(): Promise<string[]> {
    return [];
  }

  async prepare({ agent, customFolder, tool }: Software, options: BuildOptions): Promise<Prepared> {
    if (customFolder)
      throw new UserError(
        `${tool} is built from a Dockerfile, and the bubblewrap runtime has no images. Start Docker, and use the docker runtime.`,
      );
    if (!agent) return { id: NO_AGENT, built: [] };
    const id = join(this.installation.home, 'agents', `${tool}-${agent.version}`);
    const needed = (): boolean => options.clean === true || !existsSync(id);
    if (!needed()) return { id, built: [] };
    const installed = this.#installing.then(() => (needed() ? installAgent(id, agent, options) : undefined));
    this.#installing = installed.catch(ignore);
    await installed;
    return { id, built: [agent.agent.package] };
  }

  async startProxy(log: (text: string) => void): Promise<Duplex> {
    // In a session of its own, so that Ctrl-C reaches the supervisor alone, which then stops things in order.
    const child = spawn(process.execPath, [...PROXY_NODE_FLAGS, programFile('proxy.cjs')], {
      cwd: '/',
      env: {},
      detached: true,
    });
    this.#proxyPid = child.pid ?? 0;
    child.stderr.on('data', (chunk: Buffer) => log(chunk.toString()));
    const link = Duplex.from({ readable: child.stdout, writable: child.stdin });
    child.on('error', (error) => link.destroy(error)).on('exit', () => link.destroy());
    return link.on('close', () => child.kill('SIGKILL'));
  }

  ownSubnets(): string[] {
    return [];
  }

  async startBarrel(spec: BarrelSpec, { announce }: StartOptions): Promise<RunningBarrel> {
    const { key, tool, workspace, task, specHash, limits } = spec;
    const folder = this.#folder(key);
    const taken = [...this.#barrels.values()].some((other) => other.name === spec.name);
    const name = taken ? `${spec.name}-${key.slice(0, 6)}` : spec.name;
    const barrel = {
      key,
      tool,
      workspace,
      task,
      specHash,
      name,
      names: {},
      proxyAddress: { directory: doorsFolder(folder) },
      helperAddress: { socket: sessionSocket(folder) },
    };
    this.#barrels.set(key, { name });
    try {
      mkdirSync(doorsFolder(folder), { recursive: true, mode: 0o700 });
      const announced = announce(barrel);
      announced.catch(ignore);
      const { home, runDir } = this.installation;
      const view = hostView({
        home: canonical(homedir()),
        path: process.env.PATH ?? '',
        node: this.info.node,
        secret: [home, runDir],
        barrelHome: HOME,
      });
      // Bubblewrap would make these itself, and follow a link that the barrel had left in the way.
      for (const { source, target } of spec.mounts.filter((mount) => mount.target === HOME)) {
        for (const inner of view.folders.filter((one) => isInside(one, target)))
          ensureBelow(source, inner.slice(target.length), inner === this.info.node ? 'file' : 'folder');
      }
      writeNetworkFiles(spec);
      const own = {
        doors: doorsFolder(folder),
        agent: spec.prepared.id === NO_AGENT ? undefined : spec.prepared.id,
        rlimits: rlimited(this.method, limits),
      };
      const argv = [
        ...limited(this.method, this.#group(key), limits),
        ...outerSandbox(this.bwrap),
        this.bwrap,
        ...innerArguments(spec, this.info, view, own),
      ];
      const stored = {
        ...(await launch(folder, argv, seccompFilter(this.info.architecture, spec.nestedSandbox))),
        barrel,
      };
      this.#barrels.set(key, { ...stored, name });
      writeAtomically(join(folder, 'barrel.json'), JSON.stringify(stored), { flush: false });
      await announced;
      return barrel;
    } catch (error) {
      await this.stopBarrel(barrel);
      throw error;
    }
  }

  async adoptBarrels(): Promise<RunningBarrel[]> {
    const parent = this.#folder('');
    for (const key of existsSync(parent) ? readdirSync(parent) : []) {
      const file = join(parent, key, 'barrel.json');
      const stored = existsSync(file) ? (JSON.parse(readFileSync(file, 'utf8') || 'null') as Stored | null) : null;
      if (stored && isAlive(stored.init)) this.#barrels.set(key, { ...stored, name: stored.barrel.name });
      else await this.stopBarrel({ key });
    }
    return [...this.#barrels.values()].flatMap(({ barrel }) => barrel ?? []);
  }

  async whenEnded({ key }: RunningBarrel): Promise<string> {
    const { init } = this.#barrels.get(key) ?? {};
    while (init && isAlive(init)) await sleep(WATCH_MS, undefined, { ref: false });
    return lastWords(this.#folder(key));
  }

  isRunning({ key }: RunningBarrel): Promise<boolean> {
    const { init } = this.#barrels.get(key) ?? {};
    return Promise.resolve(init !== undefined && isAlive(init));
  }

  /** The kit is a mount, so the barrel has the change already. */
  async generatedFilesChanged(): Promise<void> {}

  async addLiveMounts({ key }: RunningBarrel, mounts: Mount[]): Promise<void> {
    const { outer, init } = this.#barrels.get(key) ?? {};
    if (!outer || !init || !isAlive(init)) throw new UserError('the barrel has ended');
    const args = [
      '--user',
      '--mount',
      '--preserve-credentials',
      '--target',
      String(outer.pid),
      'sh',
      '-c',
      liveMountScript(init.pid, mounts),
    ];
    await promisify(execFile)('nsenter', args, { cwd: '/' }).catch((error: Error & { stderr?: string }) => {
      throw new UserError(error.stderr?.trim() || error.message);
    });
  }

  async stopBarrel({ key }: Pick<RunningBarrel, 'key'>): Promise<void> {
    const { init } = this.#barrels.get(key) ?? {};
    const waitFor = async (done: () => boolean): Promise<void> => {
      for (const deadline = Date.now() + STOP_MS; !done() && Date.now() < deadline;) await sleep(10);
    };
    if (init && isAlive(init)) {
      // The helper is among these, and gives agents a moment to save their state.
      for (const child of allProcesses().filter(({ parent }) => parent === init.pid)) signal(child, 'SIGTERM');
      await waitFor(() => !isAlive(init));
      signal(init, 'SIGKILL');
      await waitFor(() => !isAlive(init));
    }
    await waitFor(() => removeGroups(this.method, this.#group(key)));
    rmSync(this.#folder(key), { recursive: true, force: true });
    this.#barrels.delete(key);
  }

  /** All that it keeps is in the barrel's own folder. */
  async removeData(): Promise<void> {}

  async usage(barrels: RunningBarrel[]): Promise<Record<string, Usage>> {
    const roots = barrels.map(({ name, key }) => [name, this.#barrels.get(key)?.init?.pid ?? 0]);
    return this.#meter.read({ ...Object.fromEntries(roots), proxy: this.#proxyPid });
  }

  async removeAll(): Promise<number> {
    const barrels = await this.adoptBarrels();
    await Promise.all(barrels.map((barrel) => this.stopBarrel(barrel)));
    return barrels.length;
  }

  async removeSoftware(): Promise<number> {
    const folder = join(this.installation.home, 'agents');
    const count = existsSync(folder) ? readdirSync(folder).length : 0;
    await removeTree(folder);
    return count;
  }

  #folder(key: string): string {
    return join(this.installation.runDir, 'b', key);
  }

  #group(key: string): string {
    return `cooper-${this.installation.id}-${key}`;
  }
}
