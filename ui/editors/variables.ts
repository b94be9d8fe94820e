import { variableEntry, type VariableEntry } from '../../src/config/entries.ts';
import { quoted } from '../text/facts.ts';
import type { EntryKind } from './entries.tsx';
import { checkWith } from './settings.ts';

export const VARIABLES: EntryKind<VariableEntry> = {
  noun: 'variable',
  purpose: 'A variable is set in every barrel, from the next cooper cli on. It is saved as plain text: no secrets.',
  read: (config) => config.barrel_env_vars,
  write: (entries) => ({ barrel_env_vars: entries }),
  nameOf: ({ name }) => name,
  columns: [
    { title: 'Name', width: 20, grow: 1, cell: ({ name }) => name },
    { title: 'Value', width: 20, grow: 3, cell: ({ value }, width) => value.slice(0, width + 1) },
  ],
  detail: ({ value }) => [quoted('Value', value)],
  fields: [
    { name: 'name', label: 'Name', hint: 'Such as API_BASE_URL' },
    { name: 'value', label: 'Value', hint: 'Kept exactly as typed. It may be empty' },
  ],
  valuesOf: ({ name, value }) => ({ name, value }),
  check(values, old, others) {
    const checked = checkWith(variableEntry, { ...old, ...values });
    const isSet = 'value' in checked && others.some(({ name }) => name === checked.value.name);
    return isSet ? { problems: { name: 'is set already' } } : checked;
  },
};
