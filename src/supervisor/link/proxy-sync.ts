import type { Config } from '../../config/schema.ts';
import type { ProxyBarrel, ProxySettings, UpstreamSettings } from '../../protocol/link.ts';
import type { Rule } from '../../protocol/rule.ts';
import { findAgent } from '../../agents/agents.ts';
import type { Barrel } from '../fleet/fleet.ts';
import type { Stack } from '../stack.ts';

function companyProxy({ upstream_proxy: url }: Config): UpstreamSettings['proxy'] {
  if (!url) return undefined;
  const except = (process.env.NO_PROXY ?? process.env.no_proxy ?? '').split(/[\s,]+/).filter(Boolean);
  // The host's loopback is not the container's.
  return { url, except, viaHost: /^(localhost|127\..*|\[::1\])$/.test(new URL(url).hostname) };
}

/** Works out what the proxy should know, and sends it what has changed. */
export class ProxySync {
  #sent: Record<string, string> = {};
  #sentRules?: Rule[];
  #last: Promise<void> = Promise.resolve();
  #names = new WeakMap<Barrel, Record<string, string>>();

  constructor(private readonly stack: Stack) {}

  everything(): ProxySettings {
    const { authority, store } = this.stack;
    [this.#sent, this.#sentRules] = [{}, undefined];
    return { ...this.#changes(), ca: { cert: authority.cert, key: authority.key }, grants: store.getState().grants };
  }

  push(): Promise<void> {
    const changes = this.#changes();
    if (Object.keys(changes).length === 0) return this.#last;
    const pushed = this.stack.link.push(changes);
    // What failed is sent again next time.
    this.#last = pushed.catch(() => void (this.#sent = {}));
    return pushed;
  }

  #changes(): ProxySettings {
    const { store, settings, runtime, keys, fleet } = this.stack;
    const { config, rules, locked } = store.getState();
    const newRules = rules !== this.#sentRules;
    if (newRules) [this.#sentRules, this.#names] = [rules, new WeakMap()];
    const now: ProxySettings = {
      proxyPort: config.proxy_port,
      upstream: { extraCas: settings.extraCas, ownSubnets: runtime.ownSubnets(), proxy: companyProxy(config) },
      barrels: fleet.all().map((barrel) => this.#describe(barrel, config)),
      providers: keys.providers(config),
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
    if (!this.#names.has(barrel))
      this.#names.set(barrel, { ...this.stack.fleet.settingsOf(barrel.running).names, ...names });
    // The hosts are those of the settings now, so that taking a secret out of them takes effect at once.
    const entries = [...config.secrets, ...(findAgent(tool)?.credentials ?? [])];
    const secrets = barrel.secrets.flatMap(({ env, placeholder, value }) => {
      const hosts = entries.find((entry) => entry.env === env)?.hosts;
      return hosts ? [{ placeholder, value, hosts }] : [];
    });
    return { name, tool, workspace, proxyAddress, secrets, names: this.#names.get(barrel)! };
  }
}
