/** Reads the settings files of an agent. One that exists and cannot be read is an error. */
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { parse as parseJson, type ParseError } from 'jsonc-parser';
import { parse as parseToml, TomlError } from 'smol-toml';
import type { Format, Layer } from '../agents/provider-setting.ts';
import { lineAt } from '../config/problems.ts';
import { codeOf, messageOf, UserError } from '../errors.ts';
import { readText } from '../files/text.ts';
import { printable } from '../text/printable.ts';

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

export function readSettings(file: string, format: Format): Layer[] {
  const text = unlessMissing(file, () =>
    // A Python virtual environment is often a folder named .env.
    format === 'dotenv' && statSync(file).isDirectory() ? '' : readText(file),
  );
  return text === undefined ? [] : [parseSettings(text, format, file)];
}

export function readSystemSettings(path: string, format: Format): Layer[] {
  if (!path.endsWith('.d')) return readSettings(path, format);
  const names = (unlessMissing(path, () => readdirSync(path)) ?? []).filter((name) => name.endsWith(`.${format}`));
  return names.sort().flatMap((name) => readSettings(join(path, name), format));
}

function unlessMissing<T>(path: string, read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (MISSING.includes(codeOf(error) ?? '')) return undefined;
    throw new UserError(`${printable(path)} cannot be read. ${WHY} ${printable(messageOf(error))}`);
  }
}
