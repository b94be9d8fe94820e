import { useCallback, useEffect, useMemo, useState } from 'react';
import type { Pending } from '../../src/store/requests.ts';
import type { Cursor } from '../components/cursor.ts';
import { nextToDecide, rowsOf, type Row } from './queue.ts';

/** Longer than it takes a user to hold back a key that they were about to press. */
export const GONE_MS = 1500;

interface Position {
  chosen?: Pending;
  index: number;
  reading?: boolean;
  /** The user's decision on `chosen` is on its way. */
  decided?: boolean;
}

export interface Selection extends Cursor<Row> {
  /** The selected request waits no longer. It keeps its place for a moment, and nothing can be decided. */
  isGone: boolean;
  /** Sends the user's decision on the selected request. When that one goes, the selection moves on at once. */
  deciding<T>(decision: Promise<T>): Promise<T>;
}

/** The selection never moves from one request to another by itself without first showing that the one is gone. */
export function useSelection(pending: Pending[], room: number): Selection {
  const [position, setPosition] = useState<Position>({ index: 0 });
  const live = position.chosen && pending.find(({ id }) => id === position.chosen!.id);
  const { chosen, index, reading, decided }: Position =
    position.decided && !live ? { index: position.index } : position;
  const isGone = chosen !== undefined && !live;
  const items = useMemo(() => {
    const all = isGone ? [...pending, chosen].sort((one, other) => one.arrivedAt - other.arrivedAt) : pending;
    return rowsOf(all, room, chosen?.id);
  }, [pending, room, chosen, isGone]);

  const current = live ?? chosen ?? nextToDecide(items, index, Date.now());
  const at = items.findIndex(({ request }) => request.id === current?.id);
  if (current && (current !== chosen || at !== index)) setPosition({ chosen: current, index: at, reading, decided });
  else if (!current && (index !== 0 || position.chosen)) setPosition({ index: 0 });

  const moveOn = useCallback(() => setPosition((old) => ({ index: old.index })), []);
  useEffect(() => {
    if (!isGone) return;
    const timer = setTimeout(moveOn, GONE_MS);
    return () => clearTimeout(timer);
  }, [isGone, moveOn]);

  return {
    items,
    idOf: ({ request }) => request.id,
    selected: items[at],
    select: ({ request }) => setPosition({ chosen: request, index }),
    reading: reading ?? false,
    setReading: (wanted) => setPosition({ chosen: current, index, reading: wanted }),
    isGone,
    deciding(decision) {
      const mark = (decided: boolean): void =>
        setPosition((old) => (old.chosen?.id === current?.id ? { ...old, decided } : old));
      mark(true);
      return decision.finally(() => mark(false));
    },
  };
}
