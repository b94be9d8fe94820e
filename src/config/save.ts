import { applyEdits, modify } from 'jsonc-parser';
import { existsSync, mkdirSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import lockfile from 'proper-lockfile';
import { UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { MAX_TEXT_BYTES, readText } from '../files/text.ts';
import { canonical, type Installation } from './installation.ts';
import { loadConfig, parseConfig, routesFile } from './load.ts';
import { keyOf, problemsOf, type KeyPath, type Problem } from './problems.ts';
import { CONFIG_VERSION, configSchema, type Config } from './schema.ts';

/** Given the settings on disk now, the keys to replace. `undefined` removes a key. */
export type ConfigChange = (current: Config) => Partial<Config>;

/** Edits only what changes, so comments and unknown keys stay. A broken file, or a bad change, writes nothing. */
export async function saveConfig(installation: Installation, change: ConfigChange): Promise<Config> {
  mkdirSync(installation.home, { recursive: true, mode: 0o700 });
  const retries = { retries: 40, minTimeout: 20, maxTimeout: 250 };
  const release = await lockfile.lock(installation.configFile, { realpath: false, stale: 5000, retries });
  try {
    const before = loadConfig(installation).config;
    const patch = change(before);
    const checked = configSchema.safeParse({ ...before, ...patch });
    if (!checked.success) {
      const [{ path, message }] = problemsOf(checked.error) as [Problem];
      throw new UserError(`${keyOf(path)}: ${message}`);
    }
    const after = checked.data;
    let text = readText(installation.configFile)?.replace(/^\s*$/, '') || '{\n}\n';
    const ownFile = 'bridge_routes' in patch && existsSync(routesFile(installation));
    for (const key of Object.keys(patch) as (keyof Config)[]) {
      if (key === 'bridge_routes' && ownFile) continue;
      text = patch[key] === undefined ? edit(text, [key], undefined) : editValue(text, key, before[key], after[key]);
    }
    text = edit(text, ['config_version'], CONFIG_VERSION);
    if (Buffer.byteLength(text) > MAX_TEXT_BYTES)
      throw new UserError('That would take config.json over its limit of 1 MB.');
    parseConfig(text, installation.configFile);
    if (ownFile)
      writeAtomically(canonical(routesFile(installation)), `${JSON.stringify(after.bridge_routes, null, 2)}\n`);
    // Through a link, such as one into a repository of dotfiles.
    writeAtomically(canonical(installation.configFile), text);
    return loadConfig(installation).config;
  } finally {
    await release();
  }
}

function edit(text: string, path: KeyPath, value: unknown, isArrayInsertion = false): string {
  const formattingOptions = { insertSpaces: true, tabSize: 2 };
  return applyEdits(text, modify(text, path, value, { formattingOptions, isArrayInsertion }));
}

/** In a list, the entries that stay are left as the user wrote them. */
function editValue(text: string, key: string, before: unknown, after: unknown): string {
  if (!Array.isArray(before) || !Array.isArray(after) || before.length === 0 || after.length === 0)
    return edit(text, [key], after);
  if (after.length < before.length) {
    const removed = before.findIndex((entry, index) => !isDeepStrictEqual(entry, after[index]));
    const onlyThat = isDeepStrictEqual(before.toSpliced(removed, 1), after);
    // jsonc-parser garbles a list whose last entry it removes.
    return onlyThat && removed < after.length ? edit(text, [key, removed], undefined) : edit(text, [key], after);
  }
  return after.reduce<string>(
    (edited, entry, index) =>
      isDeepStrictEqual(entry, before[index]) ? edited : edit(edited, [key, index], entry, index >= before.length),
    text,
  );
}
