/** What the agents' data files use to say which model provider a set-up chooses. No I/O: files come through `read`. */
import { dirname } from 'node:path';

export type Format = 'json' | 'toml' | 'dotenv';

/** Settings from one place. `source` is a file's path, or a flag, and is absent for the environment. */
export interface Layer {
  source?: string;
  data: unknown;
}

/** What an agent finds when it starts, on the host or in a barrel. */
export interface AgentSetup {
  env: Record<string, string | undefined>;
  home: string;
  workspace: string;
  args: string[];
  /** Empty if the agent would not find the file. */
  read(file: string, format: Format): Layer[];
  /** The same for a machine-wide file, or for each file of a machine-wide folder whose name ends in `.d`. */
  readSystem(path: string, format: Format): Layer[];
  parse(text: string, format: Format, source: string): Layer;
}

export interface Found {
  name: string;
  value: string;
  source?: string;
}

export interface ProviderSetting extends Found {
  /** What it decides. A setting on the host is compared with the barrel's setting of the same topic. */
  topic: string;
  /** The provider or host that it chooses, safe to print. Absent if that is one of the agent's defaults. */
  target?: string;
  /** The variables whose keys the agent sends there. */
  keys?: string[];
}

export const valueAt = (data: unknown, path: string[]): unknown =>
  path.reduce((inner, key) => (inner && typeof inner === 'object' ? Reflect.get(inner, key) : undefined), data);

/** The value at `path` in the last layer that has one. */
export function lookUp(layers: Layer[], ...path: string[]): Found | undefined {
  for (const { source, data } of layers.toReversed()) {
    const value = valueAt(data, path);
    if (['string', 'number', 'boolean'].includes(typeof value))
      return { name: path.join('.'), value: String(value).trim(), source };
  }
  return undefined;
}

/** Only the host of a URL is ever printed: its user name, path and query can all hold a credential. */
export function endpointSetting(found: Found | undefined, defaultHosts: string[], keys?: string[]): ProviderSetting[] {
  if (!found) return [];
  const url = /^[a-z]+:\/\//i.test(found.value) && URL.canParse(found.value) ? new URL(found.value) : undefined;
  const isDefault = url?.protocol === 'https:' && defaultHosts.includes(url.host.replace(/\.$/, ''));
  // A password with a bare "/" in it makes the parser take the user name for the host.
  const host = url && !`${url.pathname}${url.search}${url.hash}`.includes('@') ? url.host : '';
  const target = isDefault || !found.value ? undefined : host || 'another endpoint';
  return [{ ...found, topic: found.name, target, keys }];
}

export function switchSetting(found: Found | undefined, provider: string): ProviderSetting[] {
  if (!found) return [];
  const isOn = /^(1|true|yes|on)$/i.test(found.value);
  return [{ ...found, topic: found.name, value: String(isOn), target: isOn ? provider : undefined }];
}

/** The values of a flag, in order, however it is spelt: `--model x`, `--model=x`, `-m x`, `-mx`. */
export function flagValues(args: string[], long: string, short?: string): string[] {
  const words = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  return words.flatMap((word, index) => {
    if (word === long || word === short) return words.slice(index + 1, index + 2);
    if (word.startsWith(`${long}=`)) return [word.slice(long.length + 1)];
    return short && word.startsWith(short) ? [word.slice(short.length).replace(/^=/, '')] : [];
  });
}

/** A folder and those above it, nearest first. */
export const foldersUp = (folder: string): string[] =>
  dirname(folder) === folder ? [folder] : [folder, ...foldersUp(dirname(folder))];
