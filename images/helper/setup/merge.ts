/** Merges the host's settings into a barrel's own file. A bundle of its own, loaded only when the host's have changed. */
import type { SetupSettings } from '../../../src/protocol/setup.ts';
import { isTable, parseTable, stringifyTable, tableOf, type Table } from '../../../src/text/settings-format.ts';

const asText = (value: unknown): string | undefined =>
  JSON.stringify(value, (_key, inner: unknown) => (typeof inner === 'bigint' ? String(inner) : inner));
const isSame = (a: unknown, b: unknown): boolean => asText(a) === asText(b);
const own = (table: Table, key: string): unknown => (Object.hasOwn(table, key) ? table[key] : undefined);

/** Makes in `current` the changes that led from `before` to `after`. What the barrel set stays until the host changes it. */
export function mergeTables(current: Table, before: Table, after: Table, defaults: string[] = []): Table {
  const merged = new Map(Object.entries(current));
  for (const key of new Set([...Object.keys(before), ...Object.keys(after)])) {
    const [mine, old, next] = [merged.get(key), own(before, key), own(after, key)];
    if (isTable(mine) && isTable(next ?? old)) {
      const inner = mergeTables(mine, tableOf(old), tableOf(next));
      if (next === undefined && Object.keys(inner).length === 0) merged.delete(key);
      else merged.set(key, inner);
    } else if (mine !== undefined && (isSame(old, next) || (defaults.includes(key) && !isSame(mine, old)))) continue;
    else if (next === undefined) merged.delete(key);
    else merged.set(key, next);
  }
  return Object.fromEntries(merged);
}

/** `text` is undefined if no setting is left. `overwrites` says that a value of the barrel's own is lost. */
export function mergeSettings(
  currentText: string,
  before: SetupSettings | undefined,
  after: SetupSettings | undefined,
): { text?: string; overwrites: boolean } {
  const { format, defaults } = (after ?? before)!;
  const read = (text = ''): Table => parseTable(text, format) ?? {};
  const current = parseTable(currentText, format);
  if (!current) return { text: after?.text, overwrites: true };
  const old = read(before?.text);
  const merged = mergeTables(current, old, read(after?.text), defaults);
  const text = Object.keys(merged).length > 0 ? stringifyTable(merged, format) : undefined;
  return { text, overwrites: losesValue(current, old, merged) };
}

function losesValue(current: Table, before: Table, merged: Table): boolean {
  return Object.entries(current).some(([key, value]) =>
    isTable(value)
      ? losesValue(value, tableOf(own(before, key)), tableOf(own(merged, key)))
      : !isSame(value, own(before, key)) && !isSame(value, own(merged, key)),
  );
}
