/** A plugin marketplace's folder, which Claude Code, Codex and Copilot lay out alike. */
import { join } from 'node:path';
import { isInside } from '../files/untrusted.ts';
import { tableOf } from '../text/settings-format.ts';
import { withServers } from './mcp.ts';
import { bring } from './references.ts';
import type { Setup, Source } from './setup.ts';

const CATALOGS = ['.claude-plugin/', '.agents/plugins/', '.github/plugin/', '.plugin/', ''].map(
  (folder) => `${folder}marketplace.json`,
);

/** Of ids such as `plugin@marketplace`, the plugins of this marketplace. */
export const pluginsOf = (marketplace: string, ids: string[]): string[] =>
  ids.flatMap((id) => (id.endsWith(`@${marketplace}`) ? id.slice(0, -marketplace.length - 1) : []));

/** It may be a whole repository, so only its catalog and the plugins in use are copied. Returns its path in a barrel. */
export function bringMarketplace(
  setup: Setup,
  from: Source,
  folder: string,
  used: string[],
  installed = false,
): string | undefined {
  if (folder.endsWith('.json')) return bring(setup, from, folder);
  let inBarrel: string | undefined;
  for (const name of CATALOGS) {
    const brought = bring(setup, from, join(folder, name));
    if (!brought) continue;
    inBarrel = brought.slice(0, -name.length - 1);
    const catalog = setup.read(join(folder, name), 'json');
    for (const { name: plugin, source } of [catalog.data.plugins].flat().map(tableOf)) {
      const path = typeof source === 'string' ? source : tableOf(source).path;
      if (used.includes(String(plugin)) && typeof path === 'string' && isInside(join(folder, path), folder))
        bring(setup, from, join(folder, path), { ...withServers(setup), installed });
    }
  }
  return inBarrel;
}
