import { join } from 'node:path';
import { COMMON, DEFAULTS, type Known } from '../../agents/opencode-providers.ts';
import { lookUp, valueAt, type HostSettings } from '../settings.ts';

/** A provider that Cooper does not list is looked up in the catalogue that OpenCode keeps on the host. */
export function knownProvider({ env, home, read }: HostSettings, id: string): Known {
  const known = DEFAULTS.get(id) ?? COMMON.get(id);
  if (known) return known;
  const catalog = read(join(env.XDG_CACHE_HOME || join(home, '.cache'), 'opencode/models.json'), 'json');
  const variables = [valueAt(catalog[0]?.data, [id, 'env']) ?? []].flat().map(String);
  return { url: lookUp(catalog, id, 'api')?.value, keys: variables.filter((name) => /_(KEY|TOKEN|PAT)$/.test(name)) };
}
