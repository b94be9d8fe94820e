import { useCallback, useEffect, useMemo, useState } from 'react';
import type { Pending } from '../../src/store/requests.ts';
import type { Cursor } from '../components/cursor.ts';
import { nextToDecide, rowsOf, type Row } from './queue.ts';

/** Longer than it takes to stop a finger that is already on its way to a key. */
export const GONE_MS = 1500;

export interface Selection extends Cursor<Row> {
  /** The selected request waits no longer. It keeps its place for a moment, and nothing can be decided. */
  isGone: boolean;
  /** After the user's own decision there is nothing to wait for. */
  moveOn(): void;
}

/** The selection never moves from one request to another by itself without first showing that the one is gone. */
export function useSelection(pending: Pending[], room: number): Selection {
  const [{ chosen, index, reading }, setPlace] = useState<{ chosen?: Pending; index: number; reading?: boolean }>({
    index: 0,
  });
  const live = chosen && pending.find(({ id }) => id === chosen.id);
  const isGone = chosen !== undefined && !live;
  const items = useMemo(() => {
    const all = isGone ? [...pending, chosen].sort((one, other) => one.arrivedAt - other.arrivedAt) : pending;
    return rowsOf(all, room, chosen?.id);
  }, [pending, room, chosen, isGone]);

  const current = live ?? chosen ?? nextToDecide(items, index, Date.now());
  const at = items.findIndex(({ request }) => request.id === current?.id);
  if (current && (current !== chosen || at !== index)) setPlace({ chosen: current, index: at, reading });
  else if (!current && index !== 0) setPlace({ index: 0 });

  const moveOn = useCallback(() => setPlace((place) => ({ index: place.index })), []);
  useEffect(() => {
    if (!isGone) return;
    const timer = setTimeout(moveOn, GONE_MS);
    return () => clearTimeout(timer);
  }, [isGone, moveOn]);

  return {
    items,
    idOf: ({ request }) => request.id,
    selected: items[at],
    select: ({ request }) => setPlace({ chosen: request, index }),
    reading: reading ?? false,
    setReading: (wanted) => setPlace({ chosen: current, index, reading: wanted }),
    isGone,
    moveOn,
  };
}
