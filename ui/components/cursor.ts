import { useMemo, useState } from 'react';

/** The selected row of a list. It follows its item, by id, as others come and go. */
export interface Cursor<T> {
  items: T[];
  idOf(item: T): string;
  selected?: T;
  select(item: T): void;
  /** Whether the selected item is open, to be read whole. */
  reading: boolean;
  setReading(reading: boolean): void;
  filter?: { text: string; set(text: string): void; total: number };
}

/** With `wordsOf`, the list can be filtered. Until the user moves, the cursor stays on the first row. */
export function useCursor<T>(all: T[], idOf: (item: T) => string, wordsOf?: (item: T) => string): Cursor<T> {
  const [place, setPlace] = useState<{ item: T; index: number }>();
  const [reading, setReading] = useState(false);
  const [text, setText] = useState('');
  const items = useMemo(() => {
    const words = text.toLowerCase().split(' ').filter(Boolean);
    if (!wordsOf || words.length === 0) return all;
    return all.filter((item) => {
      const searched = wordsOf(item).toLowerCase();
      return words.every((word) => searched.includes(word));
    });
  }, [all, text, wordsOf]);

  const id = place && idOf(place.item);
  const found = place && items.find((item) => idOf(item) === id);
  // An open item stays on screen, even when the history's limit drops it.
  const selected = found ?? (reading ? place?.item : items[Math.min(place?.index ?? 0, items.length - 1)]);
  const select = (item: T): void => setPlace({ item, index: Math.max(0, items.indexOf(item)) });
  return {
    items,
    idOf,
    selected,
    select,
    reading,
    setReading(wanted) {
      if (selected) select(selected);
      setReading(wanted);
    },
    filter: wordsOf && { text, total: all.length, set: (typed) => (setText(typed), setPlace(undefined)) },
  };
}
