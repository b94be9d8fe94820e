import { join } from 'node:path';
import { GENERATED_DIR } from '../../protocol/barrel-paths.ts';
import { tableOf, type Table } from '../../text/settings-format.ts';
import { copyEach, namesIn } from '../copy.ts';
import { bringMarketplace, pluginsOf } from '../marketplace.ts';
import { mcpServers, NETWORK_VARIABLES, withServers } from '../mcp.ts';
import { bringSetting } from '../references.ts';
import { agentFolder, cleanSettings } from '../settings.ts';
import type { Setup, Source } from '../setup.ts';

const LEFT_OUT = [
  ...['model_providers', 'openai_base_url', 'chatgpt_base_url', 'oss_provider'],
  ...['approval_policy', 'sandbox_mode', 'sandbox_workspace_write', 'default_permissions', 'projects'],
  ...['cli_auth_credentials_store', 'mcp_oauth_credentials_store', 'forced_login_method', 'log_dir', 'sqlite_home'],
  ...['check_for_update_on_startup', 'analytics', 'otel', 'mcp_servers'],
  ...['inherit', 'include_only', 'set.PATH'].map((key) => `shell_environment_policy.${key}`),
  ...['features.apps', 'features.daemon_auto_start', 'features.daemon_updates'],
];
const FILE_KEYS = ['model_instructions_file', 'experimental_compact_prompt_file', 'model_catalog_json'];

export function codex(setup: Setup): void {
  const folder = setup.place('CODEX_HOME', '.codex');
  const copy = agentFolder(setup, folder, '.codex');
  copy(['AGENTS.md', 'AGENTS.override.md', 'prompts', 'agents', 'rules', 'hooks', 'themes']);
  // It unpacks its built-in skills into .system by itself.
  copy((namesIn(setup, join(folder, 'skills')) ?? []).flatMap((name) => (name === '.system' ? [] : `skills/${name}`)));
  copy(['plugins/cache'], withServers(setup));
  copyEach(setup, join(setup.inputs.home, '.agents/skills'), '.agents/skills');
  setup.addSettings(
    '.codex/hooks.json',
    'json',
    cleanSettings(setup, setup.read(join(folder, 'hooks.json'), 'json'), []),
  );

  const profiles = (namesIn(setup, folder) ?? []).filter((name) => name.endsWith('.config.toml'));
  for (const name of ['config.toml', ...profiles]) {
    const settings = convert(setup, setup.read(join(folder, name), 'toml'));
    // The provider comes in the generated settings. A profile keeps its name, so that it never falls back to OpenAI.
    if (name === 'config.toml') delete settings.model_provider;
    // A barrel that has a provider of its own has a model to go with it.
    setup.addSettings(`.codex/${name}`, 'toml', settings, ['model', 'profile']);
  }
}

function convert(setup: Setup, source: Source): Table {
  const settings = cleanSettings(setup, source, [...LEFT_OUT, ...LEFT_OUT.map((key) => `profiles.*.${key}`)]);
  const bringFile = (table: Table, key: string): void => {
    if (table[key]) table[key] = bringSetting(setup, source, table[key]);
  };
  for (const key of FILE_KEYS) bringFile(settings, key);
  for (const role of Object.values(tableOf(settings.agents))) bringFile(tableOf(role), 'config_file');
  for (const skill of [tableOf(settings.skills).config].flat()) bringFile(tableOf(skill), 'path');
  // The user's take the place of Cooper's note.
  if (typeof settings.developer_instructions === 'string')
    settings.developer_instructions += `\n\nYou are in a Cooper sandbox. Read ${GENERATED_DIR}/NOTE.md first.`;
  // Cooper turns plugins off, unless the user has some.
  const hasPlugins = Object.values(tableOf(settings.plugins)).some((plugin) => tableOf(plugin).enabled !== false);
  if (hasPlugins) settings.features = { plugins: true, ...tableOf(settings.features) };
  for (const [name, entry] of Object.entries(tableOf(settings.marketplaces))) {
    const [place, used] = [tableOf(entry), pluginsOf(name, Object.keys(tableOf(settings.plugins)))];
    if (place.source_type === 'local' && typeof place.source === 'string')
      place.source = bringMarketplace(setup, source, place.source, used) ?? place.source;
  }
  const servers = mcpServers(setup, source, source.data.mcp_servers);
  // It gives a server only the variables that are listed.
  for (const server of Object.values(servers ?? {}).map(tableOf))
    if (server.command) server.env_vars = [...new Set([server.env_vars ?? [], NETWORK_VARIABLES].flat())];
  return { ...settings, mcp_servers: servers };
}
