/** An agent's settings, less its credentials and what only makes sense on the host. */
import { join } from 'node:path';
import { canonical } from '../config/installation.ts';
import { isTable, type Table } from '../text/settings-format.ts';
import { copyEach, type CopyOptions } from './copy.ts';
import { isCredential, isCredentialName, isSwitch, redact } from './credentials.ts';
import { convertCommand, convertWord, noteProgram } from './references.ts';
import type { Setup, Source } from './setup.ts';

/** The keys whose value is a shell command, or a program and its arguments. */
const COMMANDS = ['command', 'bash', 'notify', 'discoveryCommand', 'callCommand'];
/** The tables of variables and of headers, where a value with no telling name may be a credential too. */
const OPAQUE = /^(env|environment|set|(http_)?headers)$/;

/** Copies entries of an agent's folder, and has the paths that name it lead to `target`. */
export function agentFolder(
  setup: Setup,
  folder: string,
  target: string,
): (names: string[], options?: CopyOptions) => void {
  for (const path of new Set([folder, canonical(folder)])) setup.moved.push([path, target]);
  return (names, options) => names.forEach((name) => copyEach(setup, join(folder, name), join(target, name), options));
}

/** `keys` are dotted paths, in which `*` is any key. */
export function without(data: Table, keys: string[]): Table {
  const entries = Object.entries(data).flatMap(([key, value]): [string, unknown][] => {
    if (keys.includes(key)) return [];
    const inner = keys.flatMap((path) =>
      [`${key}.`, '*.'].flatMap((head) => (path.startsWith(head) ? path.slice(head.length) : [])),
    );
    return [[key, isTable(value) && inner.length > 0 ? without(value, inner) : value]];
  });
  return Object.fromEntries(entries);
}

/** Names those of `keys` that the user has set. */
export function noteLeftOut(setup: Setup, { path, data }: Source, keys: string[], why: string): void {
  for (const key of keys)
    if (data[key] !== undefined) setup.notes.add(`${key} in ${setup.show(path)} stays behind. ${why}`);
}

/** The settings of `source` but for `leftOut`. */
export function cleanSettings(setup: Setup, source: Source, leftOut: string[]): Table {
  const where = setup.show(source.path);
  const clean = (value: unknown, path: string[]): unknown => {
    const [key = '', parent = ''] = path.toReversed();
    const what = `${path[0]} in ${where}`;
    if (Array.isArray(value)) {
      if (!COMMANDS.includes(key) || !value.every((word) => typeof word === 'string'))
        return value.map((one) => clean(one, path)).filter((one) => one !== undefined);
      const words = value.map((word) => convertWord(setup, source, what, redact(word)));
      noteProgram(setup, what, words[0] ?? '');
      return words;
    }
    if (isTable(value)) {
      const entries = Object.entries(value).map(([inner, one]) => [inner, clean(one, [...path, inner])] as const);
      return Object.fromEntries(entries.filter(([, one]) => one !== undefined));
    }
    if (typeof value !== 'string') return value;
    const isNamed = isCredentialName(key) && !isSwitch(value) && !/^keyb|^keymap/i.test(path[0]!) && value.length > 7;
    const isCommand = COMMANDS.includes(key);
    if (OPAQUE.test(parent) ? isCredential(key, value) : isNamed || (!isCommand && redact(value) !== value)) {
      const remedy = parent === 'env' ? ` To use it in barrels, export it and give it a \`secrets\` entry.` : '';
      return void setup.notes.add(
        `${redact(path.join('.'))} in ${where} looks like a credential, and stays behind.${remedy}`,
      );
    }
    if (parent === 'env' && /^~?\/./.test(value))
      return void setup.notes.add(`${path.join('.')} in ${where} is a path of the host's, and stays behind.`);
    if (!isCommand) return value;
    if (redact(value) !== value) setup.notes.add(`A command of ${what} comes without what looks like a credential.`);
    return convertCommand(setup, source, what, redact(value));
  };
  return clean(without(source.data, leftOut), []) as Table;
}
