import { lstatSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { HOME } from '../../src/protocol/barrel-paths.ts';
import { replaceFile } from './replace-file.ts';

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Adds what is missing, and changes nothing that is there. */
export function withDefaults(current: unknown, defaults: unknown): unknown {
  if (Array.isArray(current) && Array.isArray(defaults)) return [...new Set([...current, ...defaults])];
  if (!isObject(current) || !isObject(defaults)) return current ?? defaults;
  const merged = { ...current };
  for (const [key, value] of Object.entries(defaults)) merged[key] = withDefaults(current[key], value);
  return merged;
}

function withOverrides(current: unknown, values: unknown): unknown {
  if (!isObject(current) || !isObject(values)) return values;
  const entries = Object.entries(values).map(([key, value]) => [key, withOverrides(current[key], value)] as const);
  return { ...current, ...Object.fromEntries(entries) };
}

export const overrideFiles = (values: Record<string, object>): void => seedFiles(values, HOME, withOverrides);

/** Runs in the barrel, so that the host never writes where a barrel may have left a link. */
export function seedFiles(seed: Record<string, object>, home = HOME, merge = withDefaults): void {
  for (const [path, defaults] of Object.entries(seed)) {
    const file = join(home, path);
    const existing = readExisting(file);
    if (existing === 'unusable') continue;
    const merged = merge(existing?.value, defaults);
    if (JSON.stringify(merged) === JSON.stringify(existing?.value)) continue;
    replaceFile(existing ? realpathSync(file) : file, `${JSON.stringify(merged, null, 2)}\n`);
  }
}

/** Undefined only if nothing is there. A link to the host's dotfiles dangles in a barrel, and is still the user's. */
function readExisting(file: string): { value: object } | 'unusable' | undefined {
  try {
    if (!lstatSync(file, { throwIfNoEntry: false })) return undefined;
    const value: unknown = JSON.parse(readFileSync(file, 'utf8'));
    return isObject(value) ? { value } : 'unusable';
  } catch {
    // It is left as it is, so the agent asks its first-run questions or reports the file itself.
    return 'unusable';
  }
}
