import { existsSync } from 'node:fs';
import type { Installation } from '../config/installation.ts';
import { jsonSchema } from '../config/json-schema.ts';
import { changeAt, valueAt } from '../config/keys.ts';
import { loadConfig } from '../config/load.ts';
import { checkConfigFolder } from '../config/owned.ts';
import { saveConfig } from '../config/save.ts';
import type { Config } from '../config/schema.ts';
import { UsageError } from '../errors.ts';
import { printable, printableLines } from '../text/printable.ts';
import { misnamedTools } from '../tools/catalog.ts';
import { readExtraCas } from '../tools/upstream.ts';

const USAGE = 'Write cooper config get [KEY], set KEY VALUE, check or schema.';

export async function run(
  installation: Installation,
  _options: object,
  action?: string,
  key?: string,
  value?: string,
): Promise<void> {
  if (action === 'get' && value === undefined) {
    const config = load(installation);
    print(key === undefined ? config : valueAt(config, key));
  } else if (action === 'set' && key !== undefined && value !== undefined) {
    // Broken settings are reported first, since the check would only say that they are not Cooper's.
    loadConfig(installation);
    checkConfigFolder(installation);
    await saveConfig(installation, (config) => changeAt(config, key, value));
    load(installation);
  } else if (action === 'check' && key === undefined) check(installation);
  else if (action === 'schema' && key === undefined) print(jsonSchema());
  else throw new UsageError(USAGE);
}

const warn = (text: string): void => console.error(`cooper: ${printable(text)}`);

function load(installation: Installation): Config {
  const { config, warnings } = loadConfig(installation);
  warnings.forEach(warn);
  return config;
}

/** A string is printed without quotes, for `$(…)`, and an unset key prints nothing. It is escaped only for a terminal. */
function print(value: unknown): void {
  if (value === undefined) return;
  const text = typeof value === 'string' ? value : JSON.stringify(value, null, 2);
  process.stdout.write(`${process.stdout.isTTY ? printableLines(text) : text}\n`);
}

function check(installation: Installation): void {
  readExtraCas(installation, load(installation));
  for (const name of misnamedTools(installation))
    warn(`cli/${name} cannot be a tool. Rename it, with lower-case letters, digits and dashes, and not shell or list.`);
  const state = existsSync(installation.configFile) ? 'is valid' : 'does not exist, so every key has its default';
  console.log(`${printable(installation.configFile)} ${state}.`);
}
