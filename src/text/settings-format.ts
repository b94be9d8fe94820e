/** Reads and writes the formats in which agents and package managers keep their settings. */
import { parse as parseJson, type ParseError } from 'jsonc-parser';
import { parse as parseToml, stringify as stringifyToml } from 'smol-toml';
import { parse as parseYaml, stringify as stringifyYaml } from 'yaml';

export type SettingsFormat = 'json' | 'toml' | 'yaml' | keyof typeof LINE_FORMATS;
export type Table = Record<string, unknown>;

export const isTable = (value: unknown): value is Table =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);

export const tableOf = (value: unknown): Table => (isTable(value) ? value : {});

export const overlay = (under: Table, over: Table): Table => ({
  ...under,
  ...Object.fromEntries(
    Object.entries(over).map(([key, value]) => [key, isTable(value) ? overlay(tableOf(under[key]), value) : value]),
  ),
});

/** A setting a line. Values stay as they were written, quotes included. */
const LINE_FORMATS = {
  ini: { entry: /^([^=]+)(?:=(.*))?$/, separator: '=' },
  pip: { entry: /^([^=:]+)[=:](.*)$/, separator: ' = ' },
  yarnrc: { entry: /^("[^"]*"|\S+)(.*)$/, separator: ' ' },
};

function parseLines(text: string, format: keyof typeof LINE_FORMATS): Table {
  const top = Object.create(null) as Table;
  let [table, last] = [top, ''];
  for (const line of text.split(/\r?\n/)) {
    const trimmed = line.trim();
    if (/^([#;]|$)/.test(trimmed)) continue;
    const section = /^\[(.+)\]$/.exec(trimmed)?.[1];
    if (section) [table, last] = [(top[section] = Object.assign(Object.create(null) as Table, top[section])), ''];
    else if (format === 'pip' && last && /^\s/.test(line)) table[last] = `${String(table[last])}\n  ${trimmed}`;
    else {
      const [, key, value = 'true'] = LINE_FORMATS[format].entry.exec(trimmed) ?? [];
      if (key === undefined) throw new SyntaxError('A line has no key.');
      last = key.trim();
      table[last] = last.endsWith('[]') ? [table[last] ?? [], value.trim()].flat() : value.trim();
    }
  }
  return top;
}

function stringifyLines(data: Table, separator: string): string {
  const entries = Object.entries(data);
  const lines = entries.flatMap(([key, value]) =>
    isTable(value) ? [] : [value].flat().map((one) => `${key}${separator}${String(one)}\n`),
  );
  const sections = entries.map(([key, value]) =>
    isTable(value) ? `[${key}]\n${stringifyLines(value, separator)}` : '',
  );
  return [...lines, ...sections].join('');
}

function parse(text: string, format: SettingsFormat): unknown {
  if (format === 'toml') return parseToml(text, { integersAsBigInt: 'asNeeded' });
  // Through JSON, which refuses an alias that contains itself.
  if (format === 'yaml') return JSON.parse(JSON.stringify(parseYaml(text, { logLevel: 'error' }) ?? {}));
  if (format !== 'json') return parseLines(text, format);
  const errors: ParseError[] = [];
  const data: unknown = parseJson(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  return errors.length > 0 ? undefined : (data ?? {});
}

/** Undefined if the text is not a table of settings. The parser's message is dropped, since it may quote a key. */
export function parseTable(text: string, format: SettingsFormat): Table | undefined {
  try {
    const data = parse(text, format);
    return isTable(data) ? data : undefined;
  } catch {
    // The caller names the file and the format.
    return undefined;
  }
}

export function stringifyTable(data: Table, format: SettingsFormat): string {
  if (format === 'json') return `${JSON.stringify(data, null, 2)}\n`;
  if (format === 'toml') return `${stringifyToml(data)}\n`;
  return format === 'yaml' ? stringifyYaml(data) : stringifyLines(data, LINE_FORMATS[format].separator);
}
