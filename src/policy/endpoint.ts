import { matchesHost } from './host-name.ts';
import { pathVariants } from './path.ts';

/** `endpoint` is a host pattern and a path, as `host/path`. Every spelling that a server may take for the path counts. */
export function matchesEndpoint(endpoint: string, { host, path }: { host: string; path: string }): boolean {
  const slash = endpoint.indexOf('/');
  if (!matchesHost(endpoint.slice(0, slash), host)) return false;
  return pathVariants(path).some((variant) => variant.replace(/\/+$/, '').toLowerCase() === endpoint.slice(slash));
}
