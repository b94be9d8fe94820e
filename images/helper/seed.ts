import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { HOME } from '../../src/protocol/barrel-paths.ts';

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

/** Done in the barrel, so that the host never writes where a barrel may have left a link. */
export function seedFiles(seed: Record<string, object>): void {
  for (const [path, defaults] of Object.entries(seed)) {
    const file = join(HOME, path);
    let current: unknown;
    try {
      current = JSON.parse(readFileSync(file, 'utf8'));
    } catch (error) {
      // A file that cannot be read is the agent's to deal with.
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') continue;
    }
    const merged = withDefaults(current, defaults);
    if (JSON.stringify(merged) === JSON.stringify(current)) continue;
    const draft = `${file}.${Math.random().toString(36).slice(2)}`;
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(draft, `${JSON.stringify(merged, null, 2)}\n`, { mode: 0o600 });
    renameSync(draft, file);
  }
}
