import { useState, type ReactNode } from 'react';
import { messageOf } from '../../src/errors.ts';
import type { Bindings } from '../keymap.ts';
import { clipStart, pad, widthOf, wrap } from '../text/fit.ts';
import { accent, bad, dim, line, strong, type Line } from '../text/line.ts';
import { useArea } from './frame.tsx';
import { EDITS, inputLine, valueOf, type Input } from './input.ts';
import { Lines } from './lines.tsx';
import { Screen } from './screen.tsx';

export interface Field {
  name: string;
  label: string;
  hint?: string;
  /** Makes the field a choice among these. */
  options?: string[];
}

export type Values = Record<string, string>;

/** What was typed, as a value, or what is wrong with it, by field. */
export type Checked<T> = { value: T } | { problems: Values };

interface Props<T> {
  title: string;
  /** What Enter does, as a hint. */
  verb?: string;
  fields: Field[];
  initial?: Values;
  check(values: Values): Checked<T>;
  /** A failure is shown in the form, which stays open with all that was typed. */
  save(value: T): unknown;
  close(): void;
}

/** Checks as the user types, and shows each problem under its field. */
export function Form<T>({ title, verb = 'save', fields, initial = {}, check, save, close }: Props<T>): ReactNode {
  const { width, height } = useArea();
  const [inputs, setInputs] = useState<Input[]>(() =>
    fields.map(({ name, options }) => ({ before: initial[name] ?? options?.[0] ?? '', after: '' })),
  );
  const [focus, setFocus] = useState(0);
  const [insisted, setInsisted] = useState<number>();
  const [status, setStatus] = useState<{ saving?: boolean; failure?: string }>({});

  const values = Object.fromEntries(fields.map(({ name }, index) => [name, valueOf(inputs[index]!)]));
  const checked = check(values);
  const problems = 'problems' in checked ? checked.problems : {};
  const { name, options } = fields[focus]!;

  const edit = (change: (input: Input) => Input): void => {
    if (status.saving) return;
    setInputs(inputs.with(focus, change(inputs[focus]!)));
    setStatus({});
  };
  const choose = (step: number): void => {
    const chosen = options!.at((options!.indexOf(values[name]!) + step) % options!.length)!;
    edit(() => ({ before: chosen, after: '' }));
  };
  const move = (step: number): void => setFocus((focus + step + fields.length) % fields.length);

  async function submit(): Promise<void> {
    if (status.saving) return;
    if ('problems' in checked) {
      const wrong = fields.findIndex((field) => field.name in problems);
      if (wrong === -1) return setStatus({ failure: Object.values(problems)[0] });
      if (wrong <= focus) setInsisted(wrong);
      return setFocus(wrong);
    }
    setStatus({ saving: true });
    try {
      // A synchronous save closes the form synchronously, so that keys typed ahead reach the next screen.
      const saved = save(checked.value);
      if (saved instanceof Promise) await saved;
      close();
    } catch (error) {
      setStatus({ failure: messageOf(error) });
    }
  }

  const keys: Bindings = [
    { keys: ['enter'], hint: verb, help: verb, run: submit },
    fields.length > 1 && { keys: ['tab', 'down'], hint: 'next field', help: 'Next field', run: () => move(1) },
    { keys: ['shift+tab', 'up'], help: 'Previous field', run: () => move(-1) },
    options
      ? {
          keys: ['space', 'right', 'left'],
          hint: 'change',
          help: 'Change',
          run: ({ key }) => choose(key === 'left' ? -1 : 1),
        }
      : { keys: Object.keys(EDITS).reverse(), hint: 'clear', help: 'Edit', run: ({ key }) => edit(EDITS[key]!) },
    { keys: ['escape'], hint: 'cancel', help: 'Cancel', run: close },
  ];

  const margin = Math.max(...fields.map(({ label }) => widthOf(label))) + 4;
  const room = width - margin;
  const fieldLines = (field: Field, index: number): Line[] => {
    const [value, focused] = [values[field.name]!, index === focus];
    // An empty field shows no error until the user tries to submit it.
    const problem = (value !== '' || insisted === index) && problems[field.name];
    const note = wrap(problem ? bad(`✗ ${problem}`) : dim(field.hint ?? ''), room);
    const typed = focused ? inputLine(inputs[index]!, room) : clipStart(value, room);
    const shown = field.options ? line(dim('‹ '), clipStart(value, room - 4), dim(' ›')) : typed;
    const label = focused ? line(accent('▶ '), strong(field.label)) : line('  ', field.label);
    return [line(pad(label, margin), shown), ...note.map((part) => line(pad('', margin), part)), []];
  };
  const failure = status.failure ? wrap(bad(`✗ ${status.failure}`), width) : [];
  const lines = [strong(title), [], ...fields.flatMap(fieldLines), ...failure];
  const snug = lines.length > height ? lines.filter(({ length }) => length > 0) : lines;

  // A pasted line usually ends in a newline.
  const type = (text: string): void =>
    edit((input) =>
      options ? input : { ...input, before: input.before + text.replace(/[\r\n]+$/, '').replace(/\r\n?/g, '\n') },
    );
  return (
    <Screen keys={keys} onText={type}>
      <Lines lines={snug} width={width} height={height} />
    </Screen>
  );
}
