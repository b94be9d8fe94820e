import type { ReactNode } from 'react';
import { ruleEntry, type RuleEntry } from '../../src/config/entries.ts';
import type { Preset } from '../../src/config/presets.ts';
import { useCursor } from '../components/cursor.ts';
import { ListDetail } from '../components/list-detail.tsx';
import { RULES } from '../editors/rules.ts';
import { useSettings } from '../editors/settings.ts';
import { fact, type Facts } from '../text/facts.ts';
import type { Column } from '../text/table.ts';
import { without } from './draft.ts';
import { checkbox } from './tools.tsx';

/** Normalised as loading would, so that they compare equal. */
const rulesOf = (preset: Preset): RuleEntry[] => preset.rules.map((rule) => ruleEntry.parse(rule));

const detail = ({ rules }: Preset): Facts => [
  fact('Only in', rules[0]?.workspace),
  fact('Rules', ...rules.map(RULES.nameOf)),
];

export function PresetList({ presets }: { presets: Preset[] }): ReactNode {
  const { config, change } = useSettings();
  const cursor = useCursor(presets, ({ name }) => name);
  const missing = (preset: Preset): RuleEntry[] => without(rulesOf(preset), config.rules);

  const toggle = (): unknown => {
    const preset = cursor.selected!;
    const lacking = missing(preset);
    return change(({ rules }) => ({
      rules: lacking.length > 0 ? [...rules, ...lacking] : without(rules, rulesOf(preset)),
    }));
  };
  const columns: Column<Preset>[] = [
    { title: '', width: 3, cell: (preset) => checkbox(missing(preset).length === 0) },
    { title: 'Preset', width: 20, grow: 1, cell: ({ title }) => title },
  ];
  const keys = [{ keys: ['space'], hint: 'on or off', help: 'Add or remove its rules', run: toggle }];
  return (
    <ListDetail
      cursor={cursor}
      columns={columns}
      detail={detail}
      keys={keys}
      empty={[]}
      opens={false}
      listShare={0.5}
    />
  );
}
