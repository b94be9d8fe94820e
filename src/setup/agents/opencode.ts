import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import picomatch from 'picomatch';
import { canonical } from '../../config/installation.ts';
import { DEFAULTS } from '../../agents/opencode-providers.ts';
import { isTable, overlay, parseTable, tableOf, type Table } from '../../text/settings-format.ts';
import { copy as copyTo, copyEach, namesIn } from '../copy.ts';
import { mcpServers } from '../mcp.ts';
import { bring, bringSetting, expand } from '../references.ts';
import { agentFolder, cleanSettings } from '../settings.ts';
import type { Setup, Source } from '../setup.ts';

const TARGET = '.config/opencode';
const FOLDERS = ['agent', 'command', 'mode', 'skill', 'plugin', 'tool', 'theme'].flatMap((name) => [name, `${name}s`]);
const LEFT_OUT = ['provider', 'autoupdate', 'server', 'mcp'];

export function opencode(setup: Setup): void {
  const { home } = setup.inputs;
  const global = join(setup.place('XDG_CONFIG_HOME', '.config'), 'opencode');
  const extra = setup.variable('OPENCODE_CONFIG_DIR') ? [setup.place('OPENCODE_CONFIG_DIR', '')] : [];
  // Of two files with one name, the first is kept.
  for (const folder of [...extra, join(home, '.opencode'), global]) {
    const before = setup.files.size;
    agentFolder(setup, folder, TARGET)(['AGENTS.md', ...FOLDERS]);
    if ([...setup.files.keys()].slice(before).some((name) => /^\.config\/opencode\/(plugin|tool)s?\//.test(name)))
      packages(setup, folder);
  }
  // It reads Claude Code's too.
  for (const path of ['.claude/CLAUDE.md', '.claude/skills', '.agents/skills']) copyEach(setup, join(home, path), path);

  const inFolder = (folder: string): string[] => ['opencode.json', 'opencode.jsonc'].map((name) => join(folder, name));
  const files = [
    join(global, 'config.json'),
    ...inFolder(global),
    ...(setup.variable('OPENCODE_CONFIG') ? [setup.place('OPENCODE_CONFIG', '')] : []),
    ...[join(home, '.opencode'), ...extra].flatMap(inFolder),
  ];
  const inline = join(global, 'OPENCODE_CONFIG_CONTENT');
  const layers = [
    ...files.map((file) => setup.read(file, 'json')),
    { path: inline, real: inline, data: parseTable(setup.variable('OPENCODE_CONFIG_CONTENT') ?? '', 'json') ?? {} },
  ].map((source) => convert(setup, source));
  const joined = (key: string): unknown[] | undefined =>
    layers.some((layer) => layer[key]) ? [...new Set(layers.flatMap((layer) => layer[key] ?? []))] : undefined;
  // The file of the lowest precedence, so that a provider and model in the barrel's own opencode.json stay chosen.
  setup.addSettings(`${TARGET}/config.json`, 'json', {
    ...layers.reduce(overlay),
    instructions: joined('instructions'),
    plugin: joined('plugin'),
  });
  for (const name of ['tui.json', 'tui.jsonc'])
    setup.addSettings(`${TARGET}/${name}`, 'json', cleanSettings(setup, setup.read(join(global, name), 'json'), []));
}

/** What the user's plugins and tools import. */
function packages(setup: Setup, folder: string): void {
  const names = namesIn(setup, join(folder, 'node_modules')) ?? [];
  if (names.length === 0) return;
  for (const name of names.filter((one) => !one.startsWith('.')))
    copyTo(setup, join(folder, 'node_modules', name), `${TARGET}/node_modules/${name}`, { installed: true });
}

function convert(setup: Setup, source: Source): Table {
  const settings = withFiles(setup, source, cleanSettings(setup, source, LEFT_OUT)) as Table;
  // The model of another provider comes with that provider.
  for (const key of ['model', 'small_model'])
    if (!DEFAULTS.has(String(settings[key]).split('/')[0]!)) delete settings[key];
  if (Array.isArray(settings.instructions))
    settings.instructions = settings.instructions.flatMap((entry) => instructions(setup, source, String(entry)));
  if (Array.isArray(settings.plugin)) settings.plugin = settings.plugin.map((entry) => plugin(setup, source, entry));
  const skills = tableOf(settings.skills);
  if (skills.paths) skills.paths = bringSetting(setup, source, skills.paths);
  const mcp = mcpServers(setup, source, source.data.mcp);
  return { ...settings, ...(mcp && { mcp }) };
}

/** A relative entry is looked for in the project. */
function instructions(setup: Setup, source: Source, entry: string): string[] {
  if (!/^[~/]/.test(entry)) return [entry];
  const path = expand(setup, entry);
  // A barrel that can write the settings must not learn what another folder holds.
  if (!setup.host.mayLead(source.real, canonical(dirname(path)))) return [bring(setup, source, path) ?? entry];
  const names = (namesIn(setup, dirname(path)) ?? []).filter((name) => picomatch.isMatch(name, basename(path)));
  return names.flatMap((name) => bring(setup, source, join(dirname(path), name)) ?? []);
}

/** A package of npm's is installed in the barrel, as on the host. */
function plugin(setup: Setup, source: Source, entry: unknown): unknown {
  if (Array.isArray(entry)) return [plugin(setup, source, entry[0]), ...(entry.slice(1) as unknown[])];
  if (typeof entry !== 'string' || !/^(file:\/\/\/|[./~])/.test(entry)) return entry;
  return bringSetting(setup, source, entry.startsWith('file:') ? fileURLToPath(entry) : entry);
}

/** It does not start if the file of a `{file:…}` is missing, and any file but a prompt may be a key. */
function withFiles(setup: Setup, source: Source, value: unknown): unknown {
  if (Array.isArray(value)) return value.map((one) => withFiles(setup, source, one));
  if (isTable(value))
    return Object.fromEntries(Object.entries(value).map(([key, one]) => [key, withFiles(setup, source, one)]));
  if (typeof value !== 'string') return value;
  return value.replace(/\{file:([^}]+)\}/g, (_whole, name: string) => {
    const path = expand(setup, name, dirname(source.path));
    const brought = /\.(md|txt)$/i.test(path) ? bring(setup, source, path) : undefined;
    if (!brought) setup.notes.add(`${setup.show(path)}, which ${setup.show(source.path)} includes, stays behind.`);
    return brought ? `{file:${brought}}` : '';
  });
}
