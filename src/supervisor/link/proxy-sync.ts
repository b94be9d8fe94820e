import { findAgent } from '../../agents/agents.ts';
import { profileOf } from '../../config/profiles.ts';
import type { Config } from '../../config/schema.ts';
import type { CertificateAuthority } from '../../credentials/authority.ts';
import type { Credentials } from '../../credentials/credentials.ts';
import { forProxy } from '../../credentials/for-proxy.ts';
import { messageOf } from '../../errors.ts';
import type { ProxyBarrel, ProxySettings, Secret, UpstreamSettings } from '../../protocol/link.ts';
import type { Rule } from '../../protocol/rule.ts';
import { modelPorts } from '../../providers/record.ts';
import type { Store } from '../../store/store.ts';
import type { Barrel } from '../fleet/barrel.ts';
import type { ProxyLink } from './proxy-link.ts';

interface Parts {
  store: Store;
  link: Pick<ProxyLink, 'push' | 'restart'>;
  authority: CertificateAuthority;
  credentials: Pick<Credentials, 'providers'>;
  barrels(): Barrel[];
  loginsOf(barrel: Barrel): Pick<ProxyBarrel, 'secrets' | 'logins'>;
  /** The addresses that stand for tunnels' hosts in this barrel. */
  tunnelNames(barrel: Barrel): Record<string, string>;
  extraCas(): string;
  ownSubnets(): string[];
  log(text: string): void;
}

function companyProxy({ upstream_proxy: url }: Config): UpstreamSettings['proxy'] {
  if (!url) return undefined;
  const except = (process.env.NO_PROXY ?? process.env.no_proxy ?? '').split(/[\s,]+/).filter(Boolean);
  // The host's loopback is not the container's.
  return { url, except, viaHost: /^(localhost|127\..*|\[::1\])$/.test(new URL(url).hostname) };
}

function providerHosts({ record }: Barrel): string[] {
  const routes = [...(findAgent(record.tool)?.allow ?? []), ...(record.provider?.routes ?? [])];
  return [...new Set(routes.map(({ host }) => host))];
}

/** Works out what the proxy should know, and sends it what has changed. */
export class ProxySync {
  #sent: Record<string, string> = {};
  #sentRules?: Rule[];
  #last: Promise<void> = Promise.resolve();
  #names = new WeakMap<Barrel, Record<string, string>>();

  constructor(private readonly parts: Parts) {}

  /** For a proxy that has just started. */
  everything(): ProxySettings {
    const { cert, key } = this.parts.authority;
    this.#forgetSent();
    this.#last = Promise.resolve();
    return { ...this.#changes(), ca: { cert, key } };
  }

  /** Resolves once the proxy is up to date. */
  push(): Promise<void> {
    const changes = this.#changes();
    if (Object.keys(changes).length === 0) return this.#last;
    return (this.#last = this.parts.link.push(changes).catch((error: unknown) => {
      this.#forgetSent();
      this.parts.log(messageOf(error));
      // A proxy with stale rules, grants or lock would let too much through. A barrel's listeners fail on their own.
      if (['rules', 'grants', 'locked'].some((key) => key in changes)) this.parts.link.restart();
      throw error;
    }));
  }

  /** For a change that nobody waits for. */
  pushInBackground(): void {
    // `push` logs a failure, and restarts a proxy that would let too much through.
    void Promise.allSettled([this.push()]);
  }

  #forgetSent(): void {
    [this.#sent, this.#sentRules] = [{}, undefined];
  }

  #changes(): ProxySettings {
    const { store, credentials, barrels, extraCas, ownSubnets } = this.parts;
    const { config, rules, locked, grants } = store.getState();
    const newRules = rules !== this.#sentRules;
    if (newRules) [this.#sentRules, this.#names] = [rules, new WeakMap()];
    const now: ProxySettings = {
      proxyPort: config.proxy_port,
      upstream: { extraCas: extraCas(), ownSubnets: ownSubnets(), proxy: companyProxy(config) },
      barrels: barrels()
        .filter(({ guardFailure }) => !guardFailure)
        .map((barrel) => this.#describe(barrel, config)),
      providers: credentials.providers(config),
      grants,
      locked,
    };
    const changed = Object.entries(now).filter(([key, value]) => {
      const [before, after] = [this.#sent[key], JSON.stringify(value)];
      this.#sent[key] = after;
      return before !== after;
    });
    return { ...Object.fromEntries(changed), ...(newRules && { rules }) };
  }

  #describe(barrel: Barrel, config: Config): ProxyBarrel {
    const { name, tool, workspace, proxyAddress, names } = barrel.running;
    if (!this.#names.has(barrel)) this.#names.set(barrel, { ...this.parts.tunnelNames(barrel), ...names });
    // The hosts are those of the settings now, so that taking a secret out of them takes effect at once.
    const entries = [...config.secrets, ...(findAgent(tool)?.credentials ?? [])];
    const secrets = barrel.secrets.flatMap((secret): Secret[] => {
      const hosts = secret.ownHosts ? secret.hosts : entries.find((entry) => entry.env === secret.env)?.hosts;
      return hosts ? [forProxy(secret, hosts)] : [];
    });
    for (const { placeholder, value, hosts } of (config.agent_setup && barrel.setup?.secrets) || [])
      secrets.push({ placeholder, value, hosts });
    const { logins, secrets: tokens } = this.parts.loginsOf(barrel);
    secrets.push(...tokens);
    const profile = profileOf(config, barrel.record.profile);
    return {
      name,
      tool,
      workspace,
      profile: { name: profile.name, network: profile.network },
      proxyAddress,
      secrets,
      logins,
      modelPorts: modelPorts(barrel.record.provider),
      providerHosts: providerHosts(barrel),
      hasBudget: profile.token_budget !== undefined,
      names: this.#names.get(barrel)!,
    };
  }
}
