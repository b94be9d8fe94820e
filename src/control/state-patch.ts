/** The difference between two states of the store, as JSON. The store never changes a value in place. */
import type { State } from '../store/store.ts';

/** A run of items that the old list had, or a new item. */
type ListPart = { from: number; count: number } | { item: unknown };

/** By key: a new value, which is absent for `undefined`, or how to make the new list from the old. */
export type StatePatch = Record<string, { value?: unknown } | { list: ListPart[] }>;

type Values = Record<string, unknown>;

/** The state without the functions that change it. */
export const dataOf = (state: State): Values =>
  Object.fromEntries(Object.entries(state).filter(([, value]) => typeof value !== 'function'));

export function diffState(before: Values, after: Values): StatePatch {
  const patch: StatePatch = {};
  for (const [key, value] of Object.entries(after)) {
    const old = before[key];
    if (value === old) continue;
    patch[key] = Array.isArray(old) && Array.isArray(value) ? { list: diffList(old, value) } : { value };
  }
  return patch;
}

/** The values that change. An item that stays in a list keeps its identity, so that it is not drawn again. */
export function applyPatch(before: Values, patch: StatePatch): Values {
  const rebuild = (old: unknown[], parts: ListPart[]): unknown[] =>
    parts.flatMap((part) => ('from' in part ? old.slice(part.from, part.from + part.count) : [part.item]));
  return Object.fromEntries(
    Object.entries(patch).map(([key, change]) => [
      key,
      'list' in change ? rebuild(before[key] as unknown[], change.list) : change.value,
    ]),
  );
}

function diffList(before: unknown[], after: unknown[]): ListPart[] {
  const positions = new Map(before.map((item, index) => [item, index]));
  const parts: ListPart[] = [];
  for (const item of after) {
    const from = positions.get(item);
    const last = parts.at(-1);
    if (from === undefined) parts.push({ item });
    else if (last && 'from' in last && last.from + last.count === from) last.count++;
    else parts.push({ from, count: 1 });
  }
  return parts;
}
