import ipaddr from 'ipaddr.js';
import { REDIRECT } from '../protocol/redirect.ts';

/** `forbidden` is never reached; `private` only for a host that the user's configuration names. */
export type AddressClass = 'public' | 'private' | 'forbidden';

const FORBIDDEN_RANGES = new Set(['unspecified', 'broadcast', 'multicast', 'linkLocal', 'loopback']);

// Cloud metadata services that lie outside the link-local range, and address space that nothing should use.
const FORBIDDEN = ['100.100.100.200/32', '168.63.129.16/32', 'fd00:ec2::/32', '240.0.0.0/4', '::/96'];

// A client that sends the proxy one of these has a name's stand-in from its barrel, and means no such host.
const STAND_INS = `${REDIRECT.names}.0.0/16`;

// A documentation range: no real network routes it, and the test lab uses it as its internet.
const LAB = '203.0.113.0/24';

type Address = ipaddr.IPv4 | ipaddr.IPv6;

// A cache, since parsing is slow. It stays small: its keys are constants and the configuration's subnets.
const ranges = new Map<string, [Address, number]>();

function within(address: Address, subnet: string): boolean {
  const range = ranges.get(subnet) ?? ipaddr.parseCIDR(subnet);
  ranges.set(subnet, range);
  return address.kind() === range[0].kind() && address.match(range);
}

function parse(text: string): Address | undefined {
  try {
    return text.includes(':') ? ipaddr.process(text) : ipaddr.IPv4.parse(text);
  } catch {
    // What is not an address is forbidden, and is in no subnet.
    return undefined;
  }
}

/** NAT64, SIIT and 6to4 addresses lead to the IPv4 address inside them. */
function unwrap(address: Address): Address {
  const offset = { rfc6052: 12, rfc6145: 12, '6to4': 2 }[address.range() as string];
  return offset ? ipaddr.fromByteArray(address.toByteArray().slice(offset, offset + 4)) : address;
}

export function classifyAddress(text: string, ownSubnets: string[]): AddressClass {
  const parsed = parse(text);
  if (!parsed) return 'forbidden';
  const address = unwrap(parsed);
  const forbidden = [...FORBIDDEN, STAND_INS, ...ownSubnets].some((subnet) => within(address, subnet));
  if (forbidden || FORBIDDEN_RANGES.has(address.range())) return 'forbidden';
  return address.range() === 'unicast' || within(address, LAB) ? 'public' : 'private';
}

export function inSubnet(address: string, subnet: string): boolean {
  const parsed = parse(address);
  return parsed !== undefined && (ranges.has(subnet) || ipaddr.isValidCIDR(subnet)) && within(parsed, subnet);
}

export function subnetsOverlap(a: string, b: string): boolean {
  return inSubnet(a.split('/')[0]!, b) || inSubnet(b.split('/')[0]!, a);
}
