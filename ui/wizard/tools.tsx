import { useState, type ReactNode } from 'react';
import { toolEntry, type ToolEntry } from '../../src/config/entries.ts';
import { useCursor } from '../components/cursor.ts';
import { Form, type Checked, type Values } from '../components/form.tsx';
import { ListDetail } from '../components/list-detail.tsx';
import { checkWith, useSettings } from '../editors/settings.ts';
import { fact, type Facts } from '../text/facts.ts';
import { dim, good, type Line } from '../text/line.ts';
import type { Column } from '../text/table.ts';
import { isOn, switchedOn, type Tool } from './draft.ts';

export const checkbox = (isChecked: boolean): Line => (isChecked ? good('[x]') : dim('[ ]'));

export function versionWanted(entry: ToolEntry): string {
  if (!isOn(entry)) return 'off';
  return entry.mode === 'pin' ? `pin ${entry.pinned_version}` : entry.mode;
}

const MODES: Facts = [
  fact('mirror', 'The version on this machine. cooper update follows it.'),
  fact('latest', 'The newest stable version. cooper update follows it.'),
  fact('pin', 'The version that you name.'),
];

interface Props {
  list: 'programming_tools' | 'ai_tools';
  tools: Tool[];
  versions: Record<string, string>;
}

export function ToolList({ list, tools, versions }: Props): ReactNode {
  const { config, change } = useSettings();
  const cursor = useCursor(tools, ({ name }) => name);
  const [editing, setEditing] = useState(false);
  const entryOf = (name: string): ToolEntry | undefined => config[list].find((entry) => entry.name === name);
  const { name, title } = cursor.selected!;
  const old = entryOf(name);
  const enabled = { ...old, ...(old && old.mode !== 'off' ? old : switchedOn(name, versions[name])), enabled: true };

  const put = (entry: ToolEntry): unknown =>
    change(() => ({ [list]: old ? config[list].map((one) => (one === old ? entry : one)) : [...config[list], entry] }));

  function check({ mode, pinned_version: pinned }: Values): Checked<ToolEntry> {
    if (mode === 'mirror' && !versions[name]) return { problems: { mode: `${title} was not found on this machine` } };
    const host = mode === 'mirror' && { host_version: versions[name] };
    return checkWith(toolEntry, { ...enabled, ...host, mode, pinned_version: mode === 'pin' ? pinned : undefined });
  }
  if (editing) {
    return (
      <Form
        title={`The version of ${title}`}
        fields={[
          { name: 'mode', label: 'Mode', options: ['mirror', 'latest', 'pin'] },
          { name: 'pinned_version', label: 'Pinned version', hint: 'Such as 1.2.3. Used only in the mode pin' },
        ]}
        initial={{ mode: enabled.mode, pinned_version: enabled.pinned_version ?? '' }}
        check={check}
        save={put}
        close={() => setEditing(false)}
      />
    );
  }

  const toggle = (): unknown => {
    if (old && isOn(old)) return put({ ...old, enabled: false });
    // A switched-off entry can be a pin with no version.
    return toolEntry.safeParse(enabled).success ? put(enabled) : setEditing(true);
  };
  const columns: Column<Tool>[] = [
    { title: '', width: 3, cell: (tool) => checkbox(isOn(entryOf(tool.name))) },
    { title: 'Name', width: 20, cell: (tool) => tool.title },
    { title: 'On this machine', width: 16, cell: (tool) => versions[tool.name] ?? dim('not found') },
    {
      title: 'In barrels',
      width: 16,
      cell: (tool) => (isOn(entryOf(tool.name)) ? versionWanted(entryOf(tool.name)!) : ''),
    },
  ];
  const keys = [
    { keys: ['space'], hint: 'on or off', help: 'Switch it on or off', run: toggle },
    { keys: ['e'], hint: 'version', help: 'Choose its version', run: () => setEditing(true) },
  ];
  return <ListDetail cursor={cursor} columns={columns} detail={() => MODES} keys={keys} empty={[]} opens={false} />;
}
