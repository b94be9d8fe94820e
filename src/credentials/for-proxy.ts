import type { Secret } from '../protocol/link.ts';
import type { NamedSecret } from './credentials.ts';

/** A secret as the proxy gets it, with its current value. */
export function forProxy({ placeholder, value, renewed }: NamedSecret, hosts: string[]): Secret {
  return { placeholder, hosts, value: renewed?.value ?? value, renewal: renewed?.renewal };
}
