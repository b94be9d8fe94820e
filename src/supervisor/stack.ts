/** The parts of a running Cooper, wired together. */
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { ClipboardStage } from '../../bridge/clipboard/stage.ts';
import { desktopEndpoints } from '../../bridge/desktop.ts';
import { Routes } from '../../bridge/routes.ts';
import { createBridge, type Caller } from '../../bridge/server.ts';
import type { Audit } from '../audit/writer.ts';
import { trustStores, type TrustStores } from '../credentials/trust-stores.ts';
import type { Installation } from '../config/installation.ts';
import type { Project } from '../config/project/project.ts';
import { rulesInForce, type ProjectRules } from '../config/rules.ts';
import { messageOf } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { proxyEndpoint } from '../streams/company-proxy.ts';
import { ignore, splice } from '../streams/splice.ts';
import type { Runtime } from '../runtime/runtime.ts';
import type { Store } from '../store/store.ts';
import { driftWarning, versionReport } from '../tools/software.ts';
import type { Tasks } from '../workspace/tasks.ts';
import type { CertificateAuthority } from '../credentials/authority.ts';
import { Channels } from './link/channels.ts';
import { Exposures } from './host/exposures.ts';
import { Fleet } from './fleet/fleet.ts';
import { cut, Forwards } from './host/forwards.ts';
import { HelperChannels } from './link/helper-channels.ts';
import { Credentials } from '../credentials/credentials.ts';
import { loginShower } from './host/login-callbacks.ts';
import { connectLoopback } from './host/loopback.ts';
import { Opener } from './fleet/launcher.ts';
import { ProxyLink } from './link/proxy-link.ts';
import { ProxySync } from './link/proxy-sync.ts';
import { Settings } from './settings.ts';
import { openTasks } from './fleet/task-barrels.ts';
import { Traffic } from './requests/traffic.ts';

export interface Foundation {
  installation: Installation;
  store: Store;
  audit: Audit;
  runtime: Runtime;
  authority: CertificateAuthority;
  closing: AbortSignal;
  log(text: string): void;
}

export const lockFile = ({ home }: Installation): string => join(home, 'locked');

export class Stack {
  readonly installation: Installation;
  readonly store: Store;
  readonly audit: Audit;
  readonly runtime: Runtime;
  readonly authority: CertificateAuthority;
  readonly closing: AbortSignal;
  readonly settings: Settings;
  readonly keys: Credentials;
  readonly link: ProxyLink;
  readonly traffic: Traffic;
  readonly fleet: Fleet;
  readonly forwards: Forwards;
  readonly exposures: Exposures;
  readonly clipboard: ClipboardStage;
  readonly routes: Routes;
  readonly opener: Opener;
  readonly tasks: Tasks;
  readonly #helpers: HelperChannels;
  readonly #channels: Channels;
  readonly #proxySync: ProxySync;
  readonly #projects = new Map<string, ProjectRules>();
  #trust?: { extraCas: string; stores: TrustStores };
  /** Resolves when the latest change of settings is in force everywhere. */
  applied: Promise<void> = Promise.resolve();

  constructor({ installation, store, audit, runtime, authority, closing, log }: Foundation) {
    this.installation = installation;
    this.store = store;
    this.audit = audit;
    this.runtime = runtime;
    this.authority = authority;
    this.closing = closing;
    this.settings = new Settings(installation, store, audit);
    this.keys = new Credentials(installation);
    this.#proxySync = new ProxySync(this);
    this.link = new ProxyLink(runtime, () => this.#proxySync.everything(), log);
    this.traffic = new Traffic(store, audit, this.link);
    this.fleet = new Fleet({
      installation,
      store,
      runtime,
      keys: this.keys,
      trust: () => this.#trustStores(),
      publish: () => this.sync(),
    });
    this.forwards = new Forwards(store);
    const settingsOf = (name: string): ReturnType<Fleet['settingsOf']> | undefined => {
      const barrel = this.fleet.named(name);
      return barrel && this.fleet.settingsOf(barrel.running);
    };
    this.#helpers = new HelperChannels(store, settingsOf, (port) => this.forwards.ruleFor(port)?.container_port);
    this.exposures = new Exposures(store, audit, this.#helpers);
    this.clipboard = new ClipboardStage(store, () => this.#helpers.announceClipboard());
    this.routes = new Routes(installation, store, audit);
    const bridge = createBridge(
      store,
      this.routes,
      desktopEndpoints(store, audit, this.clipboard, loginShower(store, this.exposures)),
    );
    this.#channels = new Channels(store, {
      helpers: this.#helpers,
      forwards: this.forwards,
      traffic: this.traffic,
      bridge,
    });
    this.opener = new Opener(this);
    this.tasks = openTasks(this);
    store.setState({ locked: existsSync(lockFile(installation)) });
    this.#compileRules();
    this.#listen();
  }

  /** Brings the proxy up to date. */
  sync(): Promise<void> {
    return this.#proxySync.push();
  }

  useProject(workspace: string, project: Project | undefined): void {
    const rules = project?.rules.length ? { workspace, file: project.file, rules: project.rules } : undefined;
    if (JSON.stringify(rules) === JSON.stringify(this.#projects.get(workspace))) return;
    if (rules) this.#projects.set(workspace, rules);
    else this.#projects.delete(workspace);
    this.#apply();
  }

  /** It lasts across a restart. Traffic stops even if that cannot be written down. */
  async setLocked(locked: boolean, by: string): Promise<void> {
    this.store.setState({ locked });
    const told = this.sync();
    if (locked) {
      this.#channels.cutAll();
      this.traffic.requests.decideAll({ allow: false, reason: 'locked', by });
    }
    this.#helpers.announceClipboard();
    this.audit.event({
      event: 'lock',
      url: 'all traffic',
      decision: locked ? 'denied' : 'allowed',
      reason: locked ? 'locked' : 'unlocked',
      by,
    });
    await told;
    if (locked) writeAtomically(lockFile(this.installation), '');
    else rmSync(lockFile(this.installation), { force: true });
  }

  async reportVersions(): Promise<void> {
    const { config, warn } = this.store.getState();
    const versions = await versionReport(this.installation, config).catch(() => []);
    this.store.setState({ versions });
    warn('drift', driftWarning(versions));
  }

  #listen(): void {
    const { link, fleet, store } = this;
    const { warn, alert } = store.getState();
    this.settings.on('changed', () => this.#apply());
    link.on('channel', (name, channel) => void this.#channels.serve(this.#caller(name), channel));
    link.on('upstream', (channel) => this.#toCompanyProxy(channel));
    link.on('message', (message) => {
      if (message.type !== 'issued') return;
      try {
        if (this.keys.remember(message.tool, message.fingerprints)) void this.sync();
      } catch (error) {
        warn('credentials', `A new login could not be remembered. ${messageOf(error)}`);
      }
    });
    link.on('up', () => (store.setState({ proxy: 'running' }), warn('proxy', undefined)));
    link.on('down', (cause) => {
      store.setState({ proxy: 'down' });
      if (!this.closing.aborted)
        warn('proxy', `The proxy is down, so barrels have no network. Cooper is starting it again. ${cause}`);
    });
    fleet.on('gone', (name) => (this.exposures.closeFor(name), this.traffic.grants.forget(name)));
    fleet.on('alert', (barrel, text) => {
      alert({ barrel, text });
      this.audit.event({ event: 'alert', barrel, url: text, reason: 'reported', by: 'policy' });
    });
  }

  #apply(): void {
    this.#compileRules();
    this.forwards.sync();
    const barrels = this.fleet
      .all()
      .flatMap((barrel) => [this.#helpers.apply(barrel.running.name), this.fleet.refreshKit(barrel)]);
    this.applied = Promise.all([this.sync(), ...barrels]).then(
      () => this.store.getState().warn('apply', undefined),
      (error: unknown) =>
        this.store.getState().warn('apply', `The new settings are not in force everywhere. ${messageOf(error)}`),
    );
  }

  #compileRules(): void {
    const rules = rulesInForce(this.store.getState().config, [...this.#projects.values()]);
    for (const { action, host } of rules)
      if (action === 'allow') this.traffic.requests.knownHosts.add(host.replace(/^\*?\./, ''));
    this.store.setState({ rules });
  }

  #caller(name: string): Caller | undefined {
    const barrel = this.fleet.named(name);
    if (!barrel) return undefined;
    const { tool, workspace, key } = barrel.running;
    const folder = this.runtime.info.remote ? workspace : (barrel.view?.folder ?? workspace);
    return { name, tool, folder, untrustedGit: folder !== workspace, token: this.keys.tokenFor(key) };
  }

  #toCompanyProxy(channel: Duplex): void {
    const url = this.store.getState().config.upstream_proxy;
    if (!url) return cut(channel);
    connectLoopback(proxyEndpoint(new URL(url)).port).then(
      (socket) => splice(channel, socket.on('error', ignore)),
      () => cut(channel),
    );
  }

  #trustStores(): TrustStores {
    const { extraCas } = this.settings;
    if (this.#trust?.extraCas !== extraCas)
      this.#trust = { extraCas, stores: trustStores(this.authority.cert, extraCas) };
    return this.#trust.stores;
  }
}
