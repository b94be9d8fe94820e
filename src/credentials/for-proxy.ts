import type { AwsKeys } from '../protocol/aws.ts';
import type { Secret } from '../protocol/link.ts';
import type { NamedSecret } from './credentials.ts';

/** A secret as the proxy gets it, with its current value. */
export function forProxy({ placeholder, value, origins, renewed, aws }: NamedSecret, hosts: string[]): Secret {
  if (aws && renewed) {
    const real = renewed.value ? (JSON.parse(renewed.value) as AwsKeys) : undefined;
    return { placeholder, hosts, origins, value: '', renewal: renewed.renewal, aws: { ...aws, real } };
  }
  return { placeholder, hosts, origins, value: renewed?.value ?? value, renewal: renewed?.renewal };
}
