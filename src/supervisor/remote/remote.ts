/** The phone's page: turning it on and off, and which devices may use it. */
import { isDeepStrictEqual } from 'node:util';
import { KeyedLock } from '../../async/keyed-lock.ts';
import type { Audit } from '../../audit/writer.ts';
import type { Installation } from '../../config/installation.ts';
import type { RemoteRequest, Serving, SiteSettings } from '../../control/requests/remote.ts';
import type { Handlers } from '../../control/server.ts';
import { messageOf } from '../../errors.ts';
import type { Rule } from '../../protocol/rule.ts';
import type { Store } from '../../store/store.ts';
import { reservePorts } from '../host/loopback.ts';
import type { Rollout } from '../rollout.ts';
import type { RuleSet } from '../rules.ts';
import { fingerprintOf, ownKeyPair, readKeyPair, type KeyPair } from './certificate.ts';
import { DeviceSession } from './device-session.ts';
import { Devices } from './devices.ts';
import { listen } from './listener.ts';
import { RemoteFile } from './remote-file.ts';
import { routes } from './routes.ts';
import { DEFAULT_PORT, denialsFor, hostOf, loopbackPorts, planSite, type Site } from './site.ts';

interface Parts {
  installation: Installation;
  store: Store;
  audit: Audit;
  rules: Pick<RuleSet, 'setRemote'>;
  rollout: Pick<Rollout, 'start' | 'done'>;
  log(text: string): void;
}

/** The address may be a VPN's, which comes up after Cooper does. */
const RETRY_MS = 15_000;

interface Plan {
  site: Site;
  keyPair?: KeyPair;
  serving: Serving;
}

export class Remote {
  readonly #file: RemoteFile;
  readonly #devices: Devices;
  readonly #sessions = new Map<string, DeviceSession>();
  readonly #lock = new KeyedLock();
  #current?: { plan: Plan; close(): void };
  #problem?: string;
  #retry?: NodeJS.Timeout;
  #isClosed = false;

  readonly handlers: Handlers<RemoteRequest> = {
    'remote-start': ({ settings }, { by }) =>
      this.#withLock(async () => {
        const serving = await this.#turnOn(this.#settingsFor(settings));
        const { code, expiresAt } = this.#devices.offer();
        this.parts.audit.event({ event: 'remote', url: serving.url, reason: 'offered a pairing link', by });
        // A browser sends a fragment to no server, so no tunnel logs it.
        return { ...serving, link: `${serving.url}/#${code}`, expiresAt };
      }),

    'remote-paired': async () => ({ device: await this.#devices.outcome() }),

    'remote-stop': (_request, { by }) =>
      this.#withLock(async () => {
        this.#devices.withdrawOffer();
        await this.#stopServing();
        this.#report(undefined);
        if (!this.#file.read().on) return;
        this.#file.update({ on: false });
        this.#reservePorts();
        this.parts.audit.event({ event: 'remote', url: 'the page', reason: 'stopped', by });
      }),

    'remote-status': () => ({
      on: this.#file.read().on,
      serving: this.#current?.plan.serving,
      problem: this.#problem,
      devices: this.#devices.list((name) => this.#sessions.get(name)?.signal.aborted === false),
    }),

    'remote-revoke': ({ device }, { by }) => {
      try {
        this.#devices.revoke(device, by);
      } finally {
        this.#sessions.get(device)?.close();
      }
      this.#reservePorts();
    },
  };

  constructor(private readonly parts: Parts) {
    this.#file = new RemoteFile(parts.installation);
    this.#devices = new Devices(this.#file, parts.audit);
    // Now, since adopted barrels get their exposed ports back before `start`.
    try {
      this.#reservePorts();
    } catch {
      // `start` reports the file.
      reservePorts({ kept: [DEFAULT_PORT] });
    }
  }

  /** Serves the page again if it was on. Cooper starts even if that fails. */
  start(): Promise<void> {
    return this.#withLock(async () => {
      try {
        const { on, settings } = this.#file.read();
        if (on && !this.#current && !this.#isClosed) await this.#turnOn(settings);
        else this.#report(undefined);
      } catch (error) {
        this.#report(messageOf(error));
        this.#retry = setTimeout(() => void this.start(), RETRY_MS).unref();
      }
    });
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.#withLock(async () => {
      clearTimeout(this.#retry);
      this.#devices.withdrawOffer();
      this.#closeListener();
    });
  }

  #withLock<T>(work: () => Promise<T>): Promise<T> {
    return this.#lock.withLock('remote', work);
  }

  /** A plain `start` keeps the last settings, but never reopens an address that the user has closed. */
  #settingsFor(given: SiteSettings): SiteSettings {
    const { on, settings } = this.#file.read();
    return Object.keys(given).length === 0 && (on || settings.address === undefined) ? settings : given;
  }

  /** If it fails, the page stays as it was. */
  async #turnOn(settings: SiteSettings): Promise<Serving> {
    const plan = await this.#plan(settings);
    const before = this.#current?.plan;
    try {
      await this.#serve(plan);
      const own = plan.serving.fingerprint && { certificate: plan.keyPair };
      this.#file.update({ on: true, settings, ...own });
    } catch (error) {
      await this.#stopServing();
      if (before) await this.#serve(before);
      throw error;
    }
    this.#report(undefined);
    return plan.serving;
  }

  async #plan(settings: SiteSettings): Promise<Plan> {
    const site = planSite(settings);
    const { url, listening } = site;
    const hosts = [...new Set(site.origins.map(hostOf))];
    if (!site.usesTls) return { site, serving: { url, listening } };
    if (settings.cert !== undefined)
      return { site, keyPair: readKeyPair(settings.cert, settings.key ?? '', hosts), serving: { url, listening } };
    const keyPair = await ownKeyPair(this.#file.read().certificate, hosts);
    return { site, keyPair, serving: { url, listening, fingerprint: fingerprintOf(keyPair) } };
  }

  async #serve(plan: Plan): Promise<void> {
    // Pairing a second device must not interrupt the first.
    if (isDeepStrictEqual(plan, this.#current?.plan)) return;
    const { store, log } = this.parts;
    const { site, keyPair } = plan;
    const serve = routes(site, {
      mayPair: () => this.#devices.mayPair(),
      pair: (code, name, origin) => this.#devices.pair(code, name, { origin, port: site.port }),
      sessionFor: (token, origin) => this.#sessionFor(token, origin),
      log,
    });
    this.#closeListener();
    this.#reservePorts(site.port);
    await this.#setRules(denialsFor(site));
    this.#current = { plan, close: await listen(site, keyPair, serve, log) };
    store.setState({ remoteOn: true });
  }

  async #stopServing(): Promise<void> {
    this.#closeListener();
    this.parts.store.setState({ remoteOn: false });
    this.#reservePorts();
    await this.#setRules([]);
  }

  async #setRules(denials: Rule[]): Promise<void> {
    const { rules, rollout } = this.parts;
    if (!rules.setRemote(denials)) return;
    rollout.start();
    await rollout.done;
  }

  #closeListener(): void {
    this.#current?.close();
    this.#current = undefined;
    for (const session of this.#sessions.values()) session.close();
  }

  #sessionFor(token: string, origin: string): DeviceSession | undefined {
    const device = this.#current && this.#devices.recognise(token, origin);
    if (!device) return undefined;
    try {
      this.#devices.noteSeen(device);
    } catch (error) {
      // A full disk must not keep the user from stopping an agent.
      this.parts.log(`remote.json: ${messageOf(error)}`);
    }
    if (this.#sessions.get(device.name)?.signal.aborted !== false)
      this.#sessions.set(device.name, new DeviceSession(this.parts.installation, this.parts.audit, device.name));
    return this.#sessions.get(device.name);
  }

  #reservePorts(served = this.#current?.plan.site.port): void {
    const { on, settings, devices } = this.#file.read();
    const wanted = on && settings.port ? [settings.port] : [];
    const paired = devices.flatMap(({ port, origin }) => [port, ...loopbackPorts(origin)]);
    reservePorts({ served, kept: [DEFAULT_PORT, ...wanted, ...paired] });
  }

  #report(problem: string | undefined): void {
    clearTimeout(this.#retry);
    this.#problem = problem;
    this.parts.store.getState().warn('remote', problem && `The phone's page is not being served. ${problem}`);
  }
}
