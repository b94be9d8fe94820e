/** Keys as `cooper config` takes them: `runtime`, `rules[0].host`, `ai_tools.claude.mode`, `whitelisted_domains[]`. */
import { UsageError, UserError } from '../errors.ts';
import { parseJsonc } from './jsonc.ts';
import { keysAt, namesIn } from './load.ts';
import { suggestion } from './problems.ts';
import { agentEntries, type Config } from './schema.ts';

type Entry = Record<string, unknown>;

interface Key {
  name: keyof Config;
  /** In a list: an entry's name, its number, or '' for a new one. */
  entry?: string | number;
  field?: string;
}

const NAMED_BY: Record<string, string> = {
  ai_tools: 'name',
  programming_tools: 'name',
  barrel_env_vars: 'name',
  secrets: 'env',
};

function parseKey(typed: string): Key {
  const match = /^([^.[\]]+)(?:(?:\[(\d{0,9})\]|\.(\d{1,9})|\.([^.[\]]+))(?:\.([^.[\]]+))?)?$/.exec(typed.trim());
  if (!match) throw new UsageError(`"${typed}" is not a key. Write runtime, rules[0].host or ai_tools.claude.mode.`);
  const [, name = '', bracketed, dotted, named, field] = match;
  const refuseUnknown = (key: string, known: string[]): void => {
    const advice = suggestion(key, known) || ' `cooper config schema` lists the keys.';
    if (!known.includes(key)) throw new UsageError(`${key} is not a known key.${advice}`);
  };
  refuseUnknown(name, keysAt([]));
  const number = bracketed || dotted;
  const entry = number ? Number(number) : (bracketed ?? named);
  if (entry !== undefined && keysAt([name]).length === 0) throw new UsageError(`${name} is not a list.`);
  if (name === 'profiles' && entry !== undefined && !named)
    throw new UsageError('Profiles are selected by name, as in profiles.review.workspace.');
  if (named && name !== 'profiles' && !NAMED_BY[name])
    throw new UsageError(`The entries of ${name} are selected by number, as in ${name}[0].`);
  if (field) refuseUnknown(field, keysAt([name]));
  return { name: name as keyof Config, entry, field };
}

const entriesOf = (config: Config, { name }: Key): Entry[] =>
  name === 'ai_tools' ? agentEntries(config) : (config[name] as Entry[]);

/** The length of the list, if it has no entry of that name. */
function indexOf(entries: Entry[], { name, entry }: Key): number {
  if (typeof entry === 'number') return entry;
  const found = entries.findIndex((one) => entry && one[NAMED_BY[name]!] === entry);
  return found === -1 ? entries.length : found;
}

const profileAt = ({ profiles }: Config, { entry }: Key): Entry | undefined =>
  Object.hasOwn(profiles, entry!) ? profiles[entry!] : undefined;

function changeProfile(config: Config, key: Key, value: unknown): Partial<Config> {
  const profile = key.field ? { ...profileAt(config, key), [key.field]: value } : value;
  const all = Object.entries({ ...config.profiles, [key.entry!]: profile });
  return { profiles: Object.fromEntries(all.filter(([, one]) => one !== undefined)) as Config['profiles'] };
}

export function valueAt(config: Config, typed: string): unknown {
  const key = parseKey(typed);
  if (key.entry === undefined) return config[key.name];
  const entries = entriesOf(config, key);
  const entry = key.name === 'profiles' ? profileAt(config, key) : entries[indexOf(entries, key)];
  if (!entry) throw new UserError(`${key.name} has no such entry. \`cooper config get ${key.name}\` shows them.`);
  return key.field ? entry[key.field] : entry;
}

/**
 * Lists and entries are JSON, and `null` removes. All else stays text, which the schema reads as it does in the file.
 */
function parseValue(typed: string, key: Key): unknown {
  if (key.name === 'barrel_env_vars' && key.field === 'value') return typed;
  if (typed.trim() === 'null') return undefined;
  const isJson = /^\s*[[{"]/.test(typed) && key.field !== 'description' && key.field !== 'comment';
  if (!isJson) return typed;
  const { value, withNulls } = parseJsonc(typed, 'The value');
  if (['rules', 'profiles'].includes(key.name) && JSON.stringify(value) !== JSON.stringify(withNulls))
    throw new UsageError(
      `A key of the ${key.name.slice(0, -1)} is null, so it would limit nothing. Give it a value, or leave it out.`,
    );
  return value;
}

/** The change that `cooper config set KEY VALUE` makes. Saving it checks it. */
export function changeAt(config: Config, typedKey: string, typedValue: string): Partial<Config> {
  const key = parseKey(typedKey);
  const value = parseValue(typedValue, key);
  if (key.name === 'config_version') throw new UsageError('Cooper sets config_version itself.');
  if (key.entry === undefined) return { [key.name]: value };
  if (key.name === 'profiles') return changeProfile(config, key, value);
  const entries = entriesOf(config, key);
  const index = indexOf(entries, key);
  if (index > entries.length || (index === entries.length && value === undefined))
    throw new UserError(`${key.name} has no such entry. \`cooper config get ${key.name}\` shows them.`);
  if (value === undefined && !key.field) return { [key.name]: entries.toSpliced(index, 1) };
  const label = typeof key.entry === 'string' && key.entry ? { [NAMED_BY[key.name]!]: key.entry } : undefined;
  const names = namesIn(key.name);
  if (label && names && !names.includes(String(key.entry)))
    throw new UsageError(`${key.name} takes ${names.join(', ')}.${suggestion(String(key.entry), names)}`);
  if (label && !key.field && typeof value !== 'object')
    throw new UsageError(`${typedKey} is an entry. Set one of its keys: ${keysAt([key.name]).join(', ')}.`);
  const whole = label ? { ...label, ...(value as Entry) } : value;
  // Setting a version also sets the mode to pin, since it would otherwise be ignored.
  const pins = key.field === 'pinned_version' && value ? { mode: 'pin' } : {};
  const entry = key.field ? { ...label, ...entries[index], ...pins, [key.field]: value } : whole;
  return { [key.name]: entries.toSpliced(index, 1, entry as Entry) };
}
