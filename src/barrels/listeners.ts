/** The ports that a barrel's helper listens on. */
import { isIP, isIPv4 } from 'node:net';
import { lastPort } from '../config/entries.ts';
import type { Config } from '../config/schema.ts';
import { classifyAddress } from '../policy/address.ts';
import { LOCAL_PROXY } from '../protocol/barrel-paths.ts';
import { PROXY_PORTS } from '../protocol/proxy-ports.ts';
import type { HelperSettings, Listener, ChannelHeader } from '../protocol/helper.ts';
import type { Rule } from '../protocol/rule.ts';

const MAX_TUNNEL_HOSTS = 250;

const onLocalhost = (port: number, opening: ChannelHeader): Listener[] =>
  ['127.0.0.1', '::1'].map((address) => ({ address, port, opening }));

const webListeners = (address: string): Listener[] =>
  (['http', 'https'] as const).map((door) => ({ address, port: PROXY_PORTS[door], door }));

/** `rules` are this barrel's. */
export function helperSettings(
  config: Config,
  rules: Rule[],
  hasNetwork: boolean,
  modelPorts: number[] = [],
): HelperSettings {
  const forwarded = config.port_forward_rules.flatMap((entry) =>
    Array.from({ length: lastPort(entry) - entry.container_port + 1 }, (_, offset) => entry.container_port + offset),
  );
  const listeners = [
    ...onLocalhost(config.bridge_port, { to: 'bridge' }),
    ...forwarded.flatMap((port) => onLocalhost(port, { to: 'port', port })),
  ];
  // The proxy sees these requests, and lets only inference through. A forward of the same port lets all through.
  for (const port of modelPorts.filter((one) => !forwarded.includes(one) && one !== config.bridge_port))
    listeners.push(...['127.0.0.1', '::1'].map((address) => ({ address, port, door: 'http' as const })));
  if (!hasNetwork)
    listeners.push(...webListeners(LOCAL_PROXY), { address: LOCAL_PROXY, port: config.proxy_port, door: 'proxy' });

  // Where the barrel can have no redirect, each tunnel's host still resolves to an address that stands for it.
  const names: Record<string, string> = {};
  for (const { host, ports = [], inspect, action } of rules) {
    if (inspect !== false || action === 'deny' || /^[.*]/.test(host) || isIP(host)) continue;
    for (const port of ports.filter((one) => one !== PROXY_PORTS.http && one !== PROXY_PORTS.https)) {
      const count = Object.keys(names).length;
      if (!Object.hasOwn(names, host)) {
        if (count === MAX_TUNNEL_HOSTS) break;
        names[host] = `127.77.1.${count + 1}`;
        listeners.push(...webListeners(names[host]));
      }
      listeners.push({ address: names[host]!, port, tunnel: `${host}:${port}` });
    }
  }
  return { listeners, names, addresses: addressesToRedirect(rules) };
}

/** Those with a rule for other than web traffic, whose clients are likely to know no proxy. */
function addressesToRedirect(rules: Rule[]): string[] {
  const isWeb = (port: number): boolean => port === PROXY_PORTS.http || port === PROXY_PORTS.https;
  const hosts = rules
    .filter(({ ports = [], inspect }) => inspect === false || !ports.every(isWeb))
    .map(({ host }) => host)
    .filter((host) => isIPv4(host) && classifyAddress(host, []) !== 'forbidden');
  return [...new Set(hosts)].slice(0, MAX_TUNNEL_HOSTS);
}
