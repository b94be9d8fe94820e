/** The settings that are one value each. */
import { useState, type ReactNode } from 'react';
import { configFields, configSchema, type Config } from '../../src/config/schema.ts';
import { useCursor } from '../components/cursor.ts';
import { Form, type Checked } from '../components/form.tsx';
import { ListDetail } from '../components/list-detail.tsx';
import { fact, type Facts } from '../text/facts.ts';
import { bytes } from '../text/format.ts';
import { dim, good, line, type Text } from '../text/line.ts';
import type { Column } from '../text/table.ts';
import { checkWith, useSettings } from './settings.ts';

export interface Setting {
  key: keyof Config;
  label: string;
  unit?: 'seconds' | 'minutes' | 'rows' | 'bytes';
  options?: string[];
}

function shown({ unit }: Setting, value: unknown): Text {
  if (typeof value === 'boolean') return value ? good('on') : dim('off');
  if (value === undefined) return dim('not set');
  return line(`${value}`, unit && dim(unit === 'bytes' ? ` bytes (${bytes(Number(value))})` : ` ${unit}`));
}

function detail(setting: Setting): Facts {
  const field = configFields[setting.key];
  return [
    fact('About', field.description),
    fact('Default', line(shown(setting, field.parse(undefined)), dim(` · ${setting.key} in config.json`))),
  ];
}

/** Emptied, a setting goes back to its default. */
function check({ key }: Setting, typed: string, config: Config): Checked<Partial<Config>> {
  const value = typed.trim() || undefined;
  const checked = checkWith(configSchema, { ...config, rules: [], [key]: value });
  if ('problems' in checked)
    return { problems: { value: checked.problems[key] ?? Object.values(checked.problems)[0]! } };
  return { value: { [key]: checked.value[key] } };
}

export function ValueList({ settings, changeKeys }: { settings: Setting[]; changeKeys: string[] }): ReactNode {
  const { config, change } = useSettings();
  const cursor = useCursor(settings, ({ key }) => key);
  const [editing, setEditing] = useState(false);
  const setting = cursor.selected!;
  const { key, label, unit, options } = setting;
  const value = config[key];

  if (editing) {
    return (
      <Form
        title={configFields[key].description ?? label}
        fields={[{ name: 'value', label, hint: `${unit ? `In ${unit}. ` : ''}Empty for the default` }]}
        initial={{ value: `${value ?? ''}` }}
        check={(values) => check(setting, values.value!, config)}
        save={(patch) => change(() => patch)}
        close={() => setEditing(false)}
      />
    );
  }
  const run = (): unknown => {
    if (typeof value === 'boolean') return change((current) => ({ [key]: !current[key] }));
    if (!options) return setEditing(true);
    return change((current) => ({ [key]: options[(options.indexOf(`${current[key]}`) + 1) % options.length] }));
  };
  const columns: Column<Setting>[] = [
    { title: 'Setting', width: 28, cell: (one) => one.label },
    { title: 'Value', width: 16, grow: 1, cell: (one) => shown(one, config[one.key]) },
  ];
  const keys = [{ keys: changeKeys, hint: 'change', help: 'Change this setting', run }];
  return (
    <ListDetail
      cursor={cursor}
      columns={columns}
      detail={detail}
      keys={keys}
      empty={[]}
      opens={false}
      listShare={0.76}
    />
  );
}
