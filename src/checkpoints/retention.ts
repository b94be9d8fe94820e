/** Which checkpoints go. An agent can cause only those of turns, so it can push out no other kind. */
import type { Limits } from './limits.ts';
import type { Checkpoint } from './record.ts';

const DAY_MS = 86_400_000;
/** So many turns' checkpoints go last, for being the ones before the largest deletions. */
const BEFORE_DELETIONS = 10;

/** Those of one kind, in the order in which they go. */
function inOrder(checkpoints: Checkpoint[], kind: Checkpoint['kind']): Checkpoint[] {
  const all = checkpoints.filter((one) => one.kind === kind);
  const removedAfter = ({ next }: Checkpoint): number => next?.removed ?? 0;
  const precious = (kind === 'turn' ? all.filter(removedAfter) : [])
    .sort((one, other) => removedAfter(one) - removedAfter(other))
    .slice(-BEFORE_DELETIONS);
  return [...all.filter((one) => !precious.includes(one)), ...precious];
}

/** The newest, each tool's latest start, and what an unfinished undo needs. */
function essential(checkpoints: Checkpoint[], restoring: number | undefined): Set<Checkpoint | undefined> {
  const starts = new Map(checkpoints.filter(({ kind }) => kind === 'start').map((one) => [one.tool, one]));
  return new Set([checkpoints.at(-1), ...starts.values(), checkpoints.find(({ number }) => number === restoring)]);
}

interface Stored {
  checkpoints: Checkpoint[];
  restoring?: number;
}

/** Those past the bounds on number and age. While a barrel runs, the essential ones do not age. */
export function expired({ checkpoints, restoring }: Stored, limits: Limits, now: number, inUse: boolean): Checkpoint[] {
  const kept = essential(checkpoints, restoring);
  const isOld = (one: Checkpoint): boolean => now - one.time > limits.days * DAY_MS && !(inUse && kept.has(one));
  const young = checkpoints.filter((one) => !isOld(one));
  const surplus = Object.entries(limits.counts).flatMap(([kind, most]) => {
    const all = inOrder(young, kind as Checkpoint['kind']);
    return all.filter((one) => !kept.has(one)).slice(0, Math.max(0, all.length - most));
  });
  return [...checkpoints.filter(isOld), ...surplus];
}

/** The next to go from a store that is too large: half of the first kind that has any to spare. */
export function toMakeRoom({ checkpoints, restoring }: Stored, byUser: boolean): Checkpoint[] {
  const kept = essential(checkpoints, restoring);
  for (const kind of byUser ? (['turn', 'undo', 'start', 'manual'] as const) : (['turn'] as const)) {
    const spare = inOrder(checkpoints, kind).filter((one) => !kept.has(one));
    if (spare.length > 0) return spare.slice(0, Math.ceil(spare.length / 2));
  }
  return [];
}
