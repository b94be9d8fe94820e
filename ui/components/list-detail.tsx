import { Box } from 'ink';
import { useMemo, useRef, useState, type ReactNode } from 'react';
import { movement, type Bindings } from '../keymap.ts';
import { layOutFacts, type Facts } from '../text/facts.ts';
import { rule, wrap } from '../text/fit.ts';
import { accent, dim, line, toned, type Line, type Text } from '../text/line.ts';
import { layOutTable, type Column } from '../text/table.ts';
import type { Cursor } from './cursor.ts';
import { useArea, type Area } from './frame.tsx';
import { asRow, asSelected, Visible } from './visible.ts';
import { Lines } from './lines.tsx';
import { Pager } from './pager.tsx';
import { Screen } from './screen.tsx';

interface Props<T> {
  cursor: Cursor<T>;
  columns: Column<T>[];
  /** Memoize it if it is costly: the detail is laid out again whenever this function changes. */
  detail(item: T, width: number): Facts;
  /** Fills the room that the detail leaves. It needs the whole width, so the detail is then never beside the list. */
  preview?(room: Area): Line[];
  /** Stands above the detail. */
  title?: Text;
  /** What the list is for, and how to fill it. */
  empty: Text[];
  keys?: Bindings;
  /** The share of the height that a long list takes from the detail. */
  listShare?: number;
  /** False where the detail is always short, which frees Space. */
  opens?: boolean;
}

const SIDE_BY_SIDE_FROM = 170;
const GUTTER = 3;

export function splitArea(
  { width, height }: Area,
  listShare: number,
  mayBeWide = true,
): { list: Area; detail: Area; wide: boolean } {
  if (mayBeWide && width >= SIDE_BY_SIDE_FROM) {
    const left = Math.floor(width * 0.58);
    return { wide: true, list: { width: left, height }, detail: { width: width - left - GUTTER, height } };
  }
  const rows = Math.max(2, Math.round(height * listShare));
  return { wide: false, list: { width, height: rows }, detail: { width, height: height - rows } };
}

/** Every list of the panel and the wizard: the rows in view, the selected one in detail, and Space to read it all. */
export function ListDetail<T>(props: Props<T>): ReactNode {
  const { cursor, columns, detail, preview, title, empty, keys = [], listShare = 0.55, opens = true } = props;
  const { items, selected, idOf, filter } = cursor;
  const area = useArea();
  const [typing, setTyping] = useState(false);
  const top = useRef(0);
  const read = cursor.reading ? selected : undefined;
  const whole = useMemo(() => read && layOutFacts(detail(read, area.width), area.width), [read, detail, area.width]);

  if (read && whole) {
    const close = { keys: ['space', 'escape'], hint: 'back', help: 'Back', run: () => cursor.setReading(false) };
    return (
      <Pager title={title} lines={whole.lines} keys={[close, ...keys]}>
        <Visible names={[asSelected(idOf(read))]} />
      </Pager>
    );
  }

  const filtering = filter && (typing || filter.text) ? [filterLine(filter, items.length, typing)] : [];
  const room = splitArea(area, listShare, !preview);
  const page = Math.max(1, room.list.height - 1 - filtering.length);
  const index = selected ? items.indexOf(selected) : 0;
  top.current = Math.max(0, index - page + 1, Math.min(top.current, index, items.length - page));
  const rows = items.slice(top.current, top.current + page);

  const browsing: Bindings = [
    ...keys,
    opens && selected && { keys: ['space'], hint: 'read', help: 'Read it whole', run: () => cursor.setReading(true) },
    filter && { keys: ['/'], hint: 'filter', help: 'Filter by words', run: () => setTyping(true) },
    filter && filter.text !== '' && { keys: ['escape'], hint: 'show all', help: 'Show all', run: () => filter.set('') },
    selected && movement('Move', index, items.length, page, (to) => cursor.select(items[to]!)),
  ];
  const screen =
    filter && typing
      ? { keys: filterKeys(filter, () => setTyping(false)), onText: (text: string) => filter.set(filter.text + text) }
      : { keys: browsing };

  if (!selected) {
    const advice = filter?.text && filter.total > 0 ? [dim('Nothing matches.')] : empty;
    const lines = advice.flatMap((text) => wrap(text, Math.min(area.width - 4, 100)).map((part) => line('  ', part)));
    return (
      <Screen {...screen}>
        <Lines lines={[...filtering, [], ...lines]} width={area.width} height={area.height} />
      </Screen>
    );
  }

  const facts = layOutFacts(detail(selected, room.detail.width), room.detail.width, room.detail.height - 1);
  const below = preview?.({ ...room.detail, height: room.detail.height - 1 - facts.lines.length }) ?? [];
  const notes = [facts.cut && opens && 'Space shows all', items.length > page && `${index + 1} of ${items.length}`];
  const note = notes.filter(Boolean).join(' · ');
  return (
    <Screen {...screen}>
      <Box flexDirection={room.wide ? 'row' : 'column'} columnGap={GUTTER}>
        <Lines lines={[...filtering, ...layOutTable(columns, rows, room.list.width, selected)]} {...room.list} />
        <Lines lines={[rule(room.detail.width, title, note && dim(note)), ...facts.lines, ...below]} {...room.detail} />
      </Box>
      <Visible names={[asSelected(idOf(selected)), ...rows.map((row) => asRow(idOf(row)))]} />
    </Screen>
  );
}

type Filter = NonNullable<Cursor<unknown>['filter']>;

function filterLine({ text, total }: Filter, matches: number, typing: boolean): Line {
  return line(accent('/ '), text, typing && toned('current', ' '), dim(`  ${matches} of ${total}`));
}

function filterKeys({ text, set }: Filter, done: () => void): Bindings {
  return [
    { keys: ['enter', 'down'], hint: 'keep the filter', help: 'Keep the filter', run: done },
    { keys: ['escape'], hint: 'show all', help: 'Show all', run: () => (set(''), done()) },
    { keys: ['backspace'], help: 'Delete a character', run: () => set([...text].slice(0, -1).join('')) },
  ];
}
