/** The commands that devcontainer.json and its features run in a barrel. */
import * as z from 'zod';
import type { Lifecycle } from '../../../runtime/runtime.ts';
import { quote } from '../../../text/quote.ts';
import { command } from '../schema.ts';

const word = z.string().refine((text) => !text.includes('\0'));
const oneCommand = z.union([command, z.literal(''), z.array(word)]);

export const commandField = z
  .union([oneCommand, z.record(z.string(), oneCommand)], 'must be a command, a list of words, or named commands')
  .optional();
type CommandField = z.infer<typeof commandField>;

export const lifecycleFields = {
  onCreateCommand: commandField,
  updateContentCommand: commandField,
  postCreateCommand: commandField,
  postStartCommand: commandField,
  postAttachCommand: commandField,
};

const KEYS = Object.keys(lifecycleFields) as (keyof Lifecycle)[];

const byKey = (commandsAt: (key: keyof Lifecycle) => string[]): Lifecycle =>
  Object.fromEntries(KEYS.map((key) => [key, commandsAt(key)])) as Lifecycle;

export function commandsOf(field: CommandField = '', expand: (text: string) => string): string[] {
  return (typeof field === 'string' || Array.isArray(field) ? [field] : Object.values(field))
    .map((one) => (typeof one === 'string' ? expand(one) : one.map((part) => quote(expand(part))).join(' ')))
    .filter(Boolean);
}

export const lifecycleOf = (
  fields: Partial<Record<keyof Lifecycle, CommandField>>,
  expand: (text: string, key: string) => string,
): Lifecycle => byKey((key) => commandsOf(fields[key], (text) => expand(text, key)));

export const joinLifecycles = (all: (Partial<Lifecycle> | undefined)[]): Lifecycle =>
  byKey((key) => all.flatMap((one) => one?.[key] ?? []));

export const createCommands = ({ onCreateCommand, updateContentCommand, postCreateCommand }: Lifecycle): string[] => [
  ...onCreateCommand,
  ...updateContentCommand,
  ...postCreateCommand,
];
