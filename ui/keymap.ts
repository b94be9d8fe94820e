/** Keys are data: one list for each screen drives its input, its hints and its help. */
import { pad, widthOf } from './text/fit.ts';
import { accent, dim, joined, line, type Line } from './text/line.ts';

export interface Press {
  /** A character, or a name such as `enter`, `shift+tab` or `ctrl+c`. */
  key: string;
  /** When it was read, by `performance.now()`. */
  at: number;
}

export interface Binding {
  keys: string[];
  /** A word or two for the foot of the screen. Without it, only the help names the key. */
  hint?: string;
  help: string;
  run(press: Press): unknown;
}

/** A binding that does not apply just now is written as `condition && {…}`. */
export type Bindings = (Binding | false | undefined)[];

export const active = (bindings: Bindings): Binding[] => bindings.filter((one): one is Binding => Boolean(one));

const NAMES: Record<string, string> = {
  up: '↑',
  down: '↓',
  left: '←',
  right: '→',
  pageup: 'PgUp',
  pagedown: 'PgDn',
  escape: 'Esc',
  delete: 'Del',
};

export function keyName(key: string): string {
  if (key.length === 1) return key;
  return NAMES[key] ?? key.replace('+', '-').replace(/\b[a-z]/g, (letter) => letter.toUpperCase());
}

/** As many hints as fit, in order. Those of `last` always stay. */
export function hintLine(bindings: Binding[], last: Binding[], width: number): Line {
  const hints = (some: Binding[]): Line[] =>
    some.flatMap(({ keys, hint }) => (hint ? [line(accent(keyName(keys[0]!)), dim(` ${hint}`))] : []));
  const shown = hints(bindings);
  const whole = (): Line => joined([...shown, ...hints(last)], '  ');
  while (shown.length > 0 && widthOf(whole()) > width) shown.pop();
  return whole();
}

export function helpLines(bindings: Binding[]): Line[] {
  const names = bindings.map(({ keys }) => keys.map(keyName).join(' '));
  const margin = Math.max(...names.map(widthOf));
  return bindings.map(({ help }, index) => line(pad(accent(names[index]!), margin), '  ', help));
}

/** The keys that move through `length` rows, of which `page` are in view. */
export function movement(help: string, at: number, length: number, page: number, go: (to: number) => void): Binding {
  const targets: Record<string, number> = {
    up: at - 1,
    down: at + 1,
    k: at - 1,
    j: at + 1,
    pageup: at - page,
    pagedown: at + page,
    home: 0,
    end: length - 1,
  };
  return { keys: Object.keys(targets), help, run: ({ key }) => go(Math.max(0, Math.min(length - 1, targets[key]!))) };
}
