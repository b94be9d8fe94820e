/** Looks up an agent's settings across the places that it reads. No I/O: files come through `read`. */
import { dirname } from 'node:path';
import { overlay, tableOf, type Table } from '../text/settings-format.ts';

export type Format = 'json' | 'toml' | 'dotenv';
export type Variables = Record<string, string | undefined>;

/** Settings from one place. `source` is a file's path, or a flag, and is absent for the environment. */
export interface Layer {
  source?: string;
  data: unknown;
}

/** What an agent would find if it started on the host. */
export interface HostSettings {
  env: Variables;
  /** The `barrel_env_vars`, which override the same variables from anywhere else. */
  configured: Layer;
  home: string;
  workspace: string;
  args: string[];
  bridgePort: number;
  /** Empty if the file is missing, or does not count. */
  read(file: string, format: Format): Layer[];
  readText(file: string): string | undefined;
  /** A machine-wide file, or each file of a machine-wide folder whose name ends in `.d`. */
  readSystem(path: string, format: Format): Layer[];
  /** A file of the barrel's own state, relative to its home. It must never decide where a key goes. */
  readState(path: string, format: 'json' | 'toml'): Layer[];
  parse(text: string, format: Format, source: string): Layer;
}

export interface Found {
  name: string;
  value: string;
  source?: string;
}

export const valueAt = (data: unknown, path: string[]): unknown =>
  path.reduce((inner, key) => (inner && typeof inner === 'object' ? Reflect.get(inner, key) : undefined), data);

/** The value at `path` in the last layer that has one. An empty value unsets it. */
export function lookUp(layers: Layer[], ...path: string[]): Found | undefined {
  for (const { source, data } of layers.toReversed()) {
    const value = valueAt(data, path);
    if (!['string', 'number', 'boolean'].includes(typeof value)) continue;
    const text = String(value).trim();
    return text ? { name: path.join('.'), value: text, source } : undefined;
  }
  return undefined;
}

/** The tables at `path`, merged. */
export const tableAt = (layers: Layer[], ...path: string[]): Table =>
  layers.map(({ data }) => tableOf(valueAt(data, path))).reduce(overlay, {});

/** Every value of the tables at `path` whose key matches, by its key. */
export const lookUpAll = (layers: Layer[], pattern: RegExp, ...path: string[]): [key: string, Found][] =>
  Object.keys(tableAt(layers, ...path)).flatMap((key): [string, Found][] => {
    const found = pattern.test(key) ? lookUp(layers, ...path, key) : undefined;
    return found ? [[key, found]] : [];
  });

export const isOn = (found: Found | undefined): found is Found => /^(1|true|yes|on)$/i.test(found?.value ?? '');

export const describe = ({ name, source }: Pick<Found, 'name' | 'source'>): string =>
  source && source !== name ? `${name} in ${source}` : name;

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
