/** The keys in which the original kept its built state. Cooper reads none of them back: they are for users' scripts. */
import { isDeepStrictEqual } from 'node:util';
import type { ToolEntry } from '../config/entries.ts';
import type { Config } from '../config/schema.ts';
import type { Built } from './record.ts';

/** The major version of Node.js in the image that every barrel starts from. */
export const BASE_NODE = '22';

const SERVERS: Record<string, string> = {
  gopls: 'gopls',
  'typescript-language-server': 'typescript-language-server',
  pyright: 'pyright-langserver',
  'python-lsp-server': 'pylsp',
};

/** The keys that must change for the configuration to say what was built. `images` is whether the runtime has them. */
export function builtKeys(config: Config, built: Built, images: boolean): Partial<Config> {
  const stamp = (entry: ToolEntry): ToolEntry =>
    Object.hasOwn(built, entry.name) ? { ...entry, container_version: built[entry.name]!.version } : entry;
  const implicit = Object.entries(built).flatMap(([parent, { extras = {} }]) =>
    Object.entries(extras).map(([name, version]) => ({
      name,
      kind: SERVERS[name] ? 'lsp' : 'support',
      parent_tool: parent,
      binary: SERVERS[name] ?? (name === 'typescript' ? 'tsc' : name),
      container_version: version,
    })),
  );
  const keys: Partial<Config> = {
    programming_tools: config.programming_tools.map(stamp),
    ai_tools: config.ai_tools.map(stamp),
    ...(images && { implicit_tools: implicit, base_node_version: built.node?.version ?? BASE_NODE }),
  };
  return Object.fromEntries(
    Object.entries(keys).filter(([key, value]) => !isDeepStrictEqual(value, config[key as keyof Config])),
  );
}
