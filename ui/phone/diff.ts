/** A patch, with a part for each file that can be folded away. */
import { diffLines } from '../text/diff.ts';
import { count } from '../text/format.ts';
import { block, h, plainButton, type Child } from './dom.ts';

/** A longer one starts folded, and is drawn only when it is opened. */
const OPEN_LINES = 300;
const OPEN_FILES = 20;
/** A phone takes seconds to lay out many more at once. */
const PAGE_LINES = 2000;

function pages(lines: string[]): Child {
  const rest = lines.slice(PAGE_LINES);
  const label = `Show more of its ${count(rest.length, 'other line')}`;
  const more: HTMLElement = plainButton('quiet', label, () => more.replaceWith(h('div', '', pages(rest))));
  const shown = lines.slice(0, PAGE_LINES).map((line) => `${line}\n`);
  return [block('quoted', diffLines(shown.join(''), Infinity)), rest.length > 0 && more];
}

function filePart(patch: string, index: number): HTMLElement {
  const lines = patch.replace(/\n$/, '').split('\n');
  const name = /^diff --git a\/(.*) b\/\1$/.exec(lines[0]!)?.[1] ?? lines[0]!.replace(/^diff --git /, '');
  const part = h('details', '', h('summary', 'exact strong', name));
  const draw = (): void => {
    if (part.open && part.children.length === 1) part.append(h('div', '', pages(lines)));
  };
  part.open = lines.length <= OPEN_LINES && index < OPEN_FILES;
  part.addEventListener('toggle', draw);
  draw();
  return part;
}

export function diffParts({ patch, notes }: { patch: string; notes: string[] }): Child {
  // Only after a line feed: `^` would also match after a carriage return inside a file's line.
  const files = patch === '' ? [] : patch.split(/(?<=\n)(?=diff --git )/);
  return [
    notes.map((note) => h('p', 'note warn', note)),
    files.length === 0 ? h('p', 'empty dim', 'No changes.') : files.map(filePart),
  ];
}
