import { PROXY_PORTS } from '../protocol/proxy-ports.ts';
import { REDIRECT } from '../protocol/redirect.ts';
import { quote } from '../text/quote.ts';

const asNumber = (address: string): number => Buffer.from(address.split('.').map(Number)).readUInt32BE();

/**
 * A script for the barrel's network namespace, which can be run again to add `addresses`. It opens no way out: what it
 * redirects goes to `proxy` or to the helper, and its routes lead to the loopback interface.
 *
 * Node.js cannot ask a socket for its original destination, so that becomes the connection's source. Its own source
 * port becomes part of the address that it arrives at, which keeps two such connections apart.
 */
export function redirectScript(proxy: string, addresses: string[]): string {
  const destinations = [`${REDIRECT.names}.0.0/16`, '@addresses'];
  // These 32 bits of a packet end with its source port.
  const arrival = `@nh,144,32 & 0xffff | ${asNumber(`${REDIRECT.arrivals}.0.0`)}`;
  const rules = [
    'add table ip cooper',
    'flush table ip cooper',
    'add set ip cooper addresses { type ipv4_addr; }',
    ...addresses.map((address) => `add element ip cooper addresses { ${address} }`),
    'add chain ip cooper destination { type nat hook output priority -100; }',
    'add chain ip cooper source { type nat hook postrouting priority 100; }',
    'add chain ip cooper others { type filter hook output priority 0; }',
    // Web traffic carries its name, and so needs no detour through the helper.
    `add rule ip cooper destination ip daddr ${destinations[0]} tcp dport { ${PROXY_PORTS.http}, ${PROXY_PORTS.https} } dnat to ${proxy}`,
    ...destinations.map(
      (to) => `add rule ip cooper destination ip daddr ${to} meta l4proto tcp dnat to ${arrival} : ${REDIRECT.port}`,
    ),
    `add rule ip cooper source ct status dnat ip daddr ${REDIRECT.arrivals}.0.0/16 meta l4proto tcp snat to ct original ip daddr : ct original proto-dst`,
    'add rule ip cooper source ct status dnat ip daddr != 127.0.0.0/8 masquerade',
    // Otherwise the barrel itself would receive UDP and ICMP for these.
    ...destinations.map((to) => `add rule ip cooper others ip daddr ${to} meta l4proto != tcp drop`),
  ];
  return [
    'set -e',
    'PATH=/usr/sbin:/usr/bin:/sbin:/bin:/run/current-system/sw/bin',
    `printf '%s\\n' ${rules.map(quote).join(' ')} | nft -f -`,
    ...[destinations[0]!, ...addresses].map((address) => `ip route replace ${quote(address)} dev lo src 127.0.0.1`),
  ].join('\n');
}
