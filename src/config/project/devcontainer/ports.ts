import type { Service } from '../../../runtime/runtime.ts';
import { port } from '../../fields.ts';
import type { Fields } from './fields.ts';

/** As `ports` of cooper.yaml has them. A service's port is relayed to the barrel's localhost, and opened from there. */
export function portsOf(
  { forwardPorts, appPort, service }: Fields,
  services: Record<string, Service>,
  warn: (text: string) => void,
): string[] {
  const byHostPort = new Map<number, number>();
  forwardPorts.forEach((entry, index) => {
    const [, host = 'localhost', typed] = /^(?:(.*):)?(\d+)$/.exec(String(entry))!;
    const number = port.safeParse(typed).data;
    const other = Object.hasOwn(services, host) ? services[host] : undefined;
    if (!number || !(other || ['localhost', '127.0.0.1', service].includes(host)))
      return warn(`forwardPorts[${index}] (it is not a port of the barrel or of a service)`);
    if (other) (other.localhost ??= { ports: [], exposed: false }).ports.push(number);
    byHostPort.set(number, number);
  });
  appPort.forEach((entry, index) => {
    const [, outside, inside] = /^(?:(?:[\d.]+:)?(\d+):)?(\d+)(?:\/tcp)?$/.exec(String(entry)) ?? [];
    const [hostPort, own] = [outside ?? inside, inside].map((typed) => port.safeParse(typed).data);
    if (hostPort && own) byHostPort.set(hostPort, own);
    else warn(`appPort[${index}] (it is not one TCP port)`);
  });
  return [...byHostPort].map(([hostPort, own]) => `${own}:${hostPort}`);
}
