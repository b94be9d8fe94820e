/** Decides what each file becomes when a task's changes are merged with the user's. */
import { isSame, type Change, type Entry } from './store.ts';

/** Merges three versions of a text. Undefined if they conflict, or are binary. */
export type MergeText = (base: string, ours: string, theirs: string) => Promise<string | undefined>;

export interface Merged {
  /** Relative to the user's files as they are now. */
  writes: Change[];
  conflicts: string[];
}

const isRegular = (entry?: Entry): entry is Entry => entry?.mode.startsWith('100') ?? false;

async function mergeFile(
  base: Entry | undefined,
  ours: Entry | undefined,
  theirs: Entry | undefined,
  mergeText: MergeText,
): Promise<Entry | undefined | 'conflict'> {
  if (isSame(ours, base) || isSame(ours, theirs)) return theirs;
  if (!isRegular(base) || !isRegular(ours) || !isRegular(theirs)) return 'conflict';
  const pick = (part: keyof Entry): string | undefined => {
    if (theirs[part] === base[part]) return ours[part];
    return ours[part] === base[part] || ours[part] === theirs[part] ? theirs[part] : undefined;
  };
  const id = pick('id') ?? (await mergeText(base.id, ours.id, theirs.id));
  return id ? { id, mode: pick('mode') ?? theirs.mode } : 'conflict';
}

/** `current` has the user's version of each changed path, and `renames` the task's new names by the old. */
export async function merge(
  changes: Change[],
  current: Map<string, Entry>,
  renames: Map<string, string>,
  mergeText: MergeText,
): Promise<Merged> {
  const byPath = new Map(changes.map((change) => [change.path, change]));
  const results = new Map<string, Entry | undefined | 'conflict'>();
  // The user's edits follow a file to its new name.
  for (const [from, to] of renames) {
    if (!current.has(from) || current.has(to)) continue;
    const result = await mergeFile(byPath.get(from)?.before, current.get(from), byPath.get(to)?.after, mergeText);
    if (result !== 'conflict') results.set(from, undefined).set(to, result);
  }
  const merged: Merged = { writes: [], conflicts: [] };
  for (const { path, before, after } of changes) {
    const ours = current.get(path);
    const result = results.has(path) ? results.get(path) : await mergeFile(before, ours, after, mergeText);
    if (result === 'conflict') merged.conflicts.push(path);
    else if (!isSame(result, ours)) merged.writes.push({ path, before: ours, after: result });
  }
  return merged;
}
