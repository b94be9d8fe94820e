import { join } from 'node:path';
import { parseTable, tableOf } from '../../text/settings-format.ts';
import { copyEach, namesIn } from '../copy.ts';
import { redact } from '../credentials.ts';
import { bringMarketplace, pluginsOf } from '../marketplace.ts';
import { mcpServers, withServers } from '../mcp.ts';
import { bring, bringSetting, expand, withImports } from '../references.ts';
import { agentFolder, cleanSettings } from '../settings.ts';
import type { Setup } from '../setup.ts';

const LEFT_OUT = [
  'storeTokenPlaintext',
  'autoUpdate',
  'remoteExport',
  'sandbox',
  'proxyUrl',
  'permissions.disableBypassPermissionsMode',
];

export function copilot(setup: Setup): void {
  const folder = setup.place('COPILOT_HOME', '.copilot');
  const read = (name: string): ReturnType<Setup['read']> => setup.read(join(folder, name), 'json');
  const copy = agentFolder(setup, folder, '.copilot');
  copy(['copilot-instructions.md', 'instructions'], withImports(setup));
  copy(['agents', 'skills', 'extensions']);
  copyEach(setup, join(setup.inputs.home, '.agents/skills'), '.agents/skills');

  const hooks = (namesIn(setup, join(folder, 'hooks')) ?? []).map((name) => `hooks/${name}`);
  copy(hooks.filter((name) => !name.endsWith('.json')));
  for (const name of [...hooks.filter((one) => one.endsWith('.json')), 'lsp-config.json'])
    setup.addSettings(`.copilot/${name}`, 'json', cleanSettings(setup, read(name), []));

  const source = read('settings.json');
  const settings = cleanSettings(setup, source, LEFT_OUT);
  settings.skillDirectories = bringSetting(setup, source, settings.skillDirectories);
  // The plugins of a local marketplace are loaded from where they lie.
  for (const [name, entry] of Object.entries(tableOf(settings.extraKnownMarketplaces))) {
    const [place, used] = [
      tableOf(tableOf(entry).source),
      pluginsOf(name, Object.keys(tableOf(settings.enabledPlugins))),
    ];
    if (place.source === 'directory' && typeof place.path === 'string')
      place.path = bringMarketplace(setup, source, expand(setup, place.path), used) ?? place.path;
  }
  setup.addSettings('.copilot/settings.json', 'json', settings);
  const servers = read('mcp-config.json');
  setup.addSettings('.copilot/mcp-config.json', 'json', {
    mcpServers: mcpServers(setup, servers, servers.data.mcpServers),
  });

  // The list of plugins is in the file that also holds the login.
  const state = read('config.json');
  const plugins = [state.data.installedPlugins ?? []].flat().flatMap((given) => {
    const plugin = tableOf(parseTable(redact(JSON.stringify(given)), 'json'));
    const path = typeof plugin.cache_path === 'string' && bring(setup, state, plugin.cache_path, withServers(setup));
    return path ? { ...plugin, cache_path: path } : [];
  });
  if (plugins.length > 0) setup.addSettings('.copilot/config.json', 'json', { installedPlugins: plugins });
}
