import type { ProxyBarrel, ProxySettings } from '../src/protocol/link.ts';
import { Policy } from '../src/policy/policy.ts';
import { closeConnections, type Barrel } from './barrel.ts';
import { Certificates } from './certificates.ts';
import { Credentials } from './credentials.ts';
import type { Link } from './link.ts';
import { isLocalModel, LocalModels } from './local-models.ts';
import { Logins } from './logins.ts';
import { Loopback } from './loopback.ts';
import { HoldQueue } from './hold-queue.ts';
import { Recorder } from './recorder.ts';
import { Renewals } from './renewal/renewals.ts';
import type { Target } from './target.ts';
import { RequestThrottle } from './throttle.ts';
import { Turns } from './turns/turns.ts';
import { Upstream } from './upstream/upstream.ts';

/** All that the host has told the proxy. It is in memory only, and starts out allowing nothing. */
export class ProxyState {
  locked = true;
  proxyPort?: number;
  policy = new Policy([]);
  upstream: Upstream;
  readonly barrels = new Map<string, Barrel>();
  readonly certificates = new Certificates();
  readonly credentials: Credentials;
  readonly #localModels: LocalModels;
  readonly logins: Logins;
  readonly loopback: Loopback;
  readonly queue: HoldQueue;
  readonly recorder: Recorder;
  readonly renewals: Renewals;
  readonly turns: Turns;

  constructor(readonly link: Link) {
    this.#localModels = new LocalModels(link);
    this.logins = new Logins(link);
    this.loopback = new Loopback(link);
    this.queue = new HoldQueue(link);
    this.recorder = new Recorder(link);
    this.renewals = new Renewals(link, this.barrels);
    this.turns = new Turns(link);
    this.credentials = new Credentials(link);
    this.upstream = new Upstream({ extraCas: '', ownSubnets: [] }, link);
  }

  transportTo(barrel: Barrel, target: Target): Pick<Upstream, 'send'> {
    return isLocalModel(barrel, target) ? this.#localModels.poolOf(barrel) : this.upstream;
  }

  async apply(settings: ProxySettings): Promise<void> {
    if (settings.ca) await this.certificates.configure(settings.ca);
    if (settings.upstream) this.upstream = this.upstream.reconfigured(settings.upstream);
    const grants = settings.grants ?? this.policy.grants;
    if (settings.rules) this.policy = new Policy(settings.rules);
    this.policy.grants = grants;
    if (settings.providers) this.credentials.configure(settings.providers);
    if (settings.barrels) this.#setBarrels(settings.barrels);
    this.proxyPort = settings.proxyPort ?? this.proxyPort;
    if (settings.locked !== undefined) this.#setLocked(settings.locked);
    // The host sends empty settings before it stops, to get the last records flushed.
    this.recorder.flush();
  }

  #setBarrels(wanted: ProxyBarrel[]): void {
    for (const [name, barrel] of this.barrels) {
      if (wanted.some((other) => other.name === name)) continue;
      closeConnections(barrel);
      this.barrels.delete(name);
    }
    for (const settings of wanted) {
      const barrel = this.barrels.get(settings.name) ?? {
        sockets: new Set<never>(),
        channels: 0,
        requests: 0,
        held: 0,
        buffered: 0,
        throttle: new RequestThrottle(this.link),
      };
      this.barrels.set(settings.name, Object.assign(barrel, { logins: undefined }, settings));
    }
    this.renewals.onSecretsChanged();
  }

  #setLocked(locked: boolean): void {
    this.locked = locked;
    if (!locked) return;
    this.queue.resolveAllHeld({ allow: false, reason: 'locked', by: 'policy' });
    // Waiting one iteration of the event loop lets held requests get their 403 before their connections close.
    const sockets = [...this.barrels.values()].flatMap((barrel) => [...barrel.sockets]);
    setImmediate(() => setImmediate(() => sockets.forEach((socket) => socket.destroy())));
  }
}
