import { join } from 'node:path';
import type { Agent } from '../../agents/agent.ts';
import { whyProtected } from '../../config/protected-names.ts';
import { isInside } from '../../files/untrusted.ts';
import { parseTable, stringifyTable, tableOf, type Table } from '../../text/settings-format.ts';
import { redact } from '../credentials.ts';
import { bringMarketplace, pluginsOf } from '../marketplace.ts';
import { mcpServers, withServers } from '../mcp.ts';
import { bring, withImports } from '../references.ts';
import { agentFolder, cleanSettings, noteLeftOut, without } from '../settings.ts';
import type { Setup } from '../setup.ts';

const KEY_HELPERS = ['otelHeadersHelper'];
const FROM_PROVIDER =
  /^(ANTHROPIC_(\w*(API_KEY|AUTH_TOKEN)|CUSTOM_HEADERS)|CLAUDE_CODE_SKIP_\w+_AUTH|AWS_(PROFILE|ACCESS_KEY_ID|SECRET_ACCESS_KEY|SESSION_TOKEN|BEARER_TOKEN_BEDROCK|CONFIG_FILE|SHARED_CREDENTIALS_FILE)|GOOGLE_APPLICATION_CREDENTIALS)$/;
/** Prompts, logins and its own sandbox, which Cooper decides, and folders that a barrel does not have. */
const LEFT_OUT = [
  ...['permissions.ask', 'permissions.defaultMode', 'permissions.disableBypassPermissionsMode', 'sandbox'],
  ...['permissions.additionalDirectories', 'forceLoginMethod', 'forceLoginOrgUUID', 'autoMemoryDirectory'],
  ...['skipDangerousModePermissionPrompt', 'apiKeyHelper', 'awsAuthRefresh', 'awsCredentialExport', 'gcpAuthRefresh'],
];
/** Those of .claude.json that are the user's choices. The rest is its account and its history. */
const PREFERENCES = ['theme', 'editorMode', 'verbose', 'autoCompactEnabled', 'preferredNotifChannel', 'diffTool'];

export function claude(setup: Setup, agent: Agent): void {
  const folder = setup.place('CLAUDE_CONFIG_DIR', '.claude');
  const copy = agentFolder(setup, folder, '.claude');
  copy(['CLAUDE.md', 'rules'], withImports(setup));
  copy(['commands', 'agents', 'output-styles', 'hooks', 'scripts', 'themes', 'workflows', 'keybindings.json']);
  copy(['skills'], withServers(setup));

  const source = setup.read(join(folder, 'settings.json'), 'json');
  noteLeftOut(setup, source, KEY_HELPERS, 'It needs the host. A `secrets` entry with `from_command` can run it.');
  const variables = Object.keys(tableOf(source.data.env)).filter(
    (name) =>
      whyProtected(name) ||
      // These come with the provider, as variables.
      agent.provider.variables.includes(name) ||
      FROM_PROVIDER.test(name) ||
      name in agent.env ||
      setup.inBarrel(name),
  );
  const leftOut = [...KEY_HELPERS, ...LEFT_OUT, ...variables.map((name) => `env.${name}`)];
  const settings = cleanSettings(setup, source, leftOut);
  const marketplaces = plugins(setup, setup.place('CLAUDE_CODE_PLUGIN_CACHE_DIR', join(folder, 'plugins')));
  for (const [name, entry] of Object.entries(tableOf(settings.extraKnownMarketplaces)))
    if (marketplaces[name]) tableOf(entry).source = tableOf(marketplaces[name]).source;
  setup.addSettings('.claude/settings.json', 'json', settings);

  const state = setup.read(join(setup.place('CLAUDE_CONFIG_DIR', '.'), '.claude.json'), 'json');
  setup.addSettings('.claude/.claude.json', 'json', {
    ...Object.fromEntries(PREFERENCES.map((key) => [key, state.data[key]])),
    mcpServers: mcpServers(setup, state, state.data.mcpServers),
  });
  // `claude mcp add` keeps a server for one project by default, under the top folder of its repository.
  const projects = Object.entries(tableOf(state.data.projects)).flatMap(([path, project]): [string, Table][] => {
    if (!isInside(setup.inputs.workspace, path) || path === setup.inputs.home) return [];
    const { mcpServers: servers, disabledMcpServers, disabledMcpjsonServers } = tableOf(project);
    const own = { mcpServers: mcpServers(setup, state, servers), disabledMcpServers, disabledMcpjsonServers };
    return Object.values(own).some((value) => Object.keys(value ?? {}).length > 0) ? [[path, own]] : [];
  });
  if (projects.length > 0) {
    const text = stringifyTable({ projects: Object.fromEntries(projects) }, 'json');
    setup.workspaceSettings.set('.claude/.claude.json', { format: 'json', text });
  }
}

/** The installed plugins, and the marketplaces without which it does not load them. Returns those, by name. */
function plugins(setup: Setup, folder: string): Table {
  setup.moved.unshift([folder, '.claude/plugins']);
  const installed = setup.read(join(folder, 'installed_plugins.json'), 'json');
  const place = (entry: unknown): Table[] => {
    const { installPath } = tableOf(entry);
    const brought =
      typeof installPath === 'string' &&
      bring(setup, installed, installPath, { ...withServers(setup), installed: true });
    return brought ? [{ ...tableOf(entry), installPath: brought }] : [];
  };
  const entries = Object.entries(tableOf(installed.data.plugins)).map(([id, installs]): [string, unknown] => [
    id,
    Array.isArray(installs) ? installs.flatMap(place) : place(installs)[0],
  ]);
  if (entries.length === 0) return {};
  setup.addSettings('.claude/plugins/installed_plugins.json', 'json', {
    version: installed.data.version,
    plugins: Object.fromEntries(entries),
  });

  const known = setup.read(join(folder, 'known_marketplaces.json'), 'json');
  const marketplaces: Table = {};
  for (const [name, given] of Object.entries(known.data)) {
    const entry = tableOf(parseTable(redact(JSON.stringify(without(tableOf(given), ['source.headers']))), 'json'));
    const [location, source] = [entry.installLocation, tableOf(entry.source)];
    const used = pluginsOf(name, Object.keys(tableOf(installed.data.plugins)));
    if (typeof location !== 'string' || used.length === 0) continue;
    // That of a URL is one file.
    const installLocation =
      source.source === 'url'
        ? bring(setup, known, location)
        : bringMarketplace(setup, known, location, used, source.source !== 'directory');
    if (source.source === 'directory') source.path = installLocation;
    // An update in the barrel would be a held request, and be undone by the next copy.
    if (installLocation) marketplaces[name] = { ...entry, installLocation, autoUpdate: false };
  }
  setup.addSettings('.claude/plugins/known_marketplaces.json', 'json', marketplaces);
  return marketplaces;
}
