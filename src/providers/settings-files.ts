/** Reads the settings files of an agent. One that exists and cannot be read is an error. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { parse as parseJson, type ParseError } from 'jsonc-parser';
import { parse as parseToml, TomlError } from 'smol-toml';
import { lineAt } from '../config/problems.ts';
import { codeOf, messageOf, UserError } from '../errors.ts';
import { decodeText } from '../files/text.ts';
import type { HostFiles } from '../setup/host-files.ts';
import { printable } from '../text/printable.ts';
import type { Format, Layer } from './settings.ts';

const WHY = 'Cooper reads it to learn which model provider you chose.';
const MISSING = ['ENOENT', 'ENOTDIR'];

/** The error names the line but never quotes it, since it may hold a key. */
export function parseSettings(text: string, format: Format, source: string): Layer {
  const invalid = (line: number): UserError =>
    new UserError(`${printable(source)}, line ${line}: this is not valid ${format.toUpperCase()}. ${WHY} Correct it.`);
  if (format === 'dotenv') return { source, data: parseEnv(text) };
  if (format === 'toml') {
    try {
      return { source, data: parseToml(text, { integersAsBigInt: 'asNeeded' }) };
    } catch (error) {
      throw error instanceof TomlError ? invalid(error.line) : error;
    }
  }
  const errors: ParseError[] = [];
  const data: unknown = parseJson(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  if (errors[0]) throw invalid(lineAt(text, errors[0].offset));
  return { source, data };
}

export interface SettingsFile {
  real: string;
  text: string;
  /** No barrel can write it, or ever could. */
  isUsers: boolean;
}

export function readSettingsFile(host: HostFiles, file: string): SettingsFile | undefined {
  return unlessMissing(file, () => {
    // A barrel's link is not followed, and the file then counts as empty: it must not keep the user from their agent.
    const planted = host.plantedLink(file);
    if (planted) return { real: planted, text: '', isUsers: false };
    const found = host.find(file, false);
    // A Python virtual environment is often a folder named .env, and /dev/null turns a settings file off.
    if (!found || found.stats.isCharacterDevice() || (found.stats.isDirectory() && file.endsWith('/.env')))
      return undefined;
    const text = decodeText(host.read(found), file);
    return { real: found.real, text, isUsers: host.writableAround(found.real).length === 0 };
  });
}

export function filesIn(folder: string, format: Format): string[] {
  const names = (unlessMissing(folder, () => readdirSync(folder)) ?? []).filter((name) => name.endsWith(`.${format}`));
  return names.sort().map((name) => join(folder, name));
}

function unlessMissing<T>(path: string, read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (MISSING.includes(codeOf(error) ?? '')) return undefined;
    throw new UserError(`${printable(path)} cannot be read. ${WHY} ${printable(messageOf(error))}`);
  }
}
