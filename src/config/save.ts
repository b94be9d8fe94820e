import { parseTree } from 'jsonc-parser';
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { UserError } from '../errors.ts';
import { writeAtomically } from '../files/atomic.ts';
import { MAX_TEXT_BYTES, readText } from '../files/text.ts';
import { statNoFollow } from '../files/untrusted.ts';
import { editValue, setValue } from './edit.ts';
import { canonical, type Installation } from './installation.ts';
import { plainSpaces } from './jsonc.ts';
import { keysAt, loadConfig, parseConfig, parseRoutes, routesFile } from './load.ts';
import { withFileLock } from './lock.ts';
import { checkConfigFolder } from './owned.ts';
import { keyOf, problemsOf, type KeyPath, type Problem } from './problems.ts';
import { CONFIG_VERSION, configSchema, type Config } from './schema.ts';

/** Given the settings on disk now, the keys to replace. `undefined` removes a key. */
export type ConfigChange = (current: Config) => Partial<Config>;

/** Edits only what changes, so comments and unknown keys stay. A broken file, or a bad change, writes nothing. */
export function saveConfig(installation: Installation, change: ConfigChange): Promise<Config> {
  return withFileLock(installation.configFile, () => {
    const before = loadConfig(installation).config;
    checkConfigFolder(installation);
    const patch = change(structuredClone(before));
    const after = checked({ ...before, ...patch });
    const routes = readText(routesFile(installation));
    const keys = (Object.keys(patch) as (keyof Config)[]).filter(
      (key) => routes === undefined || key !== 'bridge_routes',
    );
    const text = keys.reduce(
      (edited, key) =>
        patch[key] === undefined ? setValue(edited, [key], undefined) : put(edited, [key], before[key], after[key]),
      orEmpty(readText(installation.configFile), '{}'),
    );
    const stamped = setValue(text, ['config_version'], CONFIG_VERSION);
    const reread = parseConfig(stamped, installation.configFile).config;
    // An entry whose defaults depend on its other keys can read back as something else: then it is written in full.
    const exact = keys
      .filter((key) => key !== 'config_version' && !isDeepStrictEqual(plain(reread[key]), plain(after[key])))
      .reduce((edited, key) => setValue(edited, [key], after[key]), stamped);
    // Both texts are checked before either file is replaced.
    const writes = [checkedWrite(installation.configFile, exact, parseConfig)];
    if (routes !== undefined && 'bridge_routes' in patch) {
      const edited = put(orEmpty(routes, '[]'), [], before.bridge_routes, after.bridge_routes);
      writes.unshift(checkedWrite(routesFile(installation), edited, parseRoutes));
    }
    for (const { file, content } of writes) writeAtomically(file, content);
    return loadConfig(installation).config;
  });
}

/** The content must load again. A link, such as one into a repository of dotfiles, is written through and kept. */
function checkedWrite(
  file: string,
  content: string,
  parse: (text: string, file: string) => unknown,
): { file: string; content: string } {
  if (Buffer.byteLength(content) > MAX_TEXT_BYTES)
    throw new UserError(`That would take ${basename(file)} over its limit of 1 MB.`);
  parse(content, file);
  if (statNoFollow(file) && !existsSync(file))
    throw new UserError(`${file} is a link to a file that does not exist. Restore that file, or remove the link.`);
  return { file: canonical(file), content };
}

function checked(value: unknown): Config {
  const result = configSchema.safeParse(value);
  if (result.success) return result.data;
  const [{ path, message }] = problemsOf(result.error, keysAt) as [Problem];
  throw new UserError(`${keyOf(path)}: ${message}`);
}

const plain = (value: unknown): unknown => (value === undefined ? value : JSON.parse(JSON.stringify(value)));

/** Adds `empty` to a file that holds nothing, or only comments. */
function orEmpty(written: string | undefined, empty: string): string {
  const text = plainSpaces(written ?? '');
  return parseTree(text) ? text : `${text.trim()}\n${empty}\n`.trimStart();
}

/** A plain value is written even if it is the default, since the user chose it. */
const put = (text: string, path: KeyPath, before: unknown, after: unknown): string =>
  typeof after === 'object' ? editValue(text, path, plain(before), plain(after)) : setValue(text, path, after);
