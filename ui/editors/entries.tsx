/** Adding, editing and deleting in one of the configuration's lists. */
import { useState, type ReactNode } from 'react';
import type { Config } from '../../src/config/schema.ts';
import { UserError } from '../../src/errors.ts';
import { useCursor } from '../components/cursor.ts';
import { Form, type Checked, type Field, type Values } from '../components/form.tsx';
import { ListDetail } from '../components/list-detail.tsx';
import type { Bindings } from '../keymap.ts';
import { useTerminal } from '../terminal/context.ts';
import type { Facts } from '../text/facts.ts';
import { accent, dim, line, strong, type Text } from '../text/line.ts';
import type { Column } from '../text/table.ts';
import { useSettings, type Settings } from './settings.ts';

/** All that differs from one list to another. */
export interface EntryKind<T> {
  noun: string;
  /** What such an entry is for. */
  purpose: string;
  read(config: Config): T[];
  write(entries: T[]): Partial<Config>;
  nameOf(entry: T): string;
  columns: Column<T>[];
  detail(entry: T, settings: Settings): Facts;
  fields: Field[];
  valuesOf(entry: T): Values;
  /** `old` is the entry being edited, whose unknown keys are kept. */
  check(values: Values, old: T | undefined, others: T[], settings: Settings): Checked<T>;
}

export function emptyAdvice<T>({ noun, purpose }: EntryKind<T>): Text[] {
  return [strong(`There is no ${noun}.`), dim(purpose), '', line('Press ', accent('n'), ' to add one.')];
}

/** While `form` is set, it takes the place of the list. */
export function useEntryEditor<T>(kind: EntryKind<T>, selected: T | undefined): { keys: Bindings; form?: ReactNode } {
  const settings = useSettings();
  const { messages } = useTerminal();
  const [editing, setEditing] = useState<{ old?: T }>();
  const placeOf = (entries: T[], entry?: T): number =>
    entries.findIndex((other) => JSON.stringify(other) === JSON.stringify(entry));

  const replace = (old: T | undefined, ...fresh: T[]): Promise<void> | void =>
    settings.change((current) => {
      const entries = kind.read(current);
      const index = old ? placeOf(entries, old) : entries.length;
      if (index === -1) throw new UserError(`That ${kind.noun} was changed in the file meanwhile. Open it again.`);
      return kind.write(entries.toSpliced(index, 1, ...fresh));
    });

  const keys: Bindings = [
    { keys: ['n'], hint: 'add', help: `Add a ${kind.noun}`, run: () => setEditing({}) },
    selected && { keys: ['e'], hint: 'edit', help: `Edit this ${kind.noun}`, run: () => setEditing({ old: selected }) },
    selected && {
      keys: ['d', 'delete'],
      hint: 'delete',
      help: `Delete this ${kind.noun}`,
      run: () =>
        messages.ask({
          text: `Delete the ${kind.noun} ${kind.nameOf(selected)}?`,
          verb: 'delete',
          yes: () => replace(selected),
        }),
    },
  ];
  if (!editing) return { keys };

  const { old } = editing;
  const entries = kind.read(settings.config);
  const place = old ? placeOf(entries, old) : -1;
  const others = entries.filter((_, index) => index !== place);
  const form = (
    <Form
      title={`${old ? 'Edit the' : 'Add a'} ${kind.noun}`}
      fields={kind.fields}
      initial={old && kind.valuesOf(old)}
      check={(values) => kind.check(values, old, others, settings)}
      save={(entry) => replace(old, entry)}
      close={() => setEditing(undefined)}
    />
  );
  return { keys, form };
}

export function EntryList<T>({ kind }: { kind: EntryKind<T> }): ReactNode {
  const settings = useSettings();
  const entries = kind.read(settings.config);
  // By index, since a file may hold the same entry twice.
  const places = new Map(entries.map((entry, index) => [entry, `${index}`]));
  const cursor = useCursor(entries, (entry) => places.get(entry) ?? '');
  const { keys, form } = useEntryEditor(kind, cursor.selected);
  return (
    form ?? (
      <ListDetail
        cursor={cursor}
        columns={kind.columns}
        detail={(entry) => kind.detail(entry, settings)}
        keys={keys}
        empty={emptyAdvice(kind)}
        opens={false}
        listShare={0.62}
      />
    )
  );
}
