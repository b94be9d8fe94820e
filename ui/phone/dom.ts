/** All that reaches the page comes through here: as text nodes, never as markup, and with nothing invisible in it. */
import { printable } from '../../src/text/printable.ts';
import { Span } from '../text/line.ts';

export type Child = Node | Span | string | false | undefined | Child[];

function nodesOf(child: Child): (Node | string)[] {
  if (!child) return [];
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  if (child instanceof Span) return [child.tone === 'normal' ? child.text : h('span', child.tone, child.text)];
  return [typeof child === 'string' ? printable(child) : child];
}

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  classes = '',
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  if (classes) element.className = classes;
  for (const node of nodesOf(children)) element.append(node);
  return element;
}

/** For what a stray tap cannot harm. */
export function plainButton(classes: string, label: string, press: () => void): HTMLButtonElement {
  const button = h('button', classes, label);
  button.addEventListener('click', press);
  return button;
}

/** Leaves the content alone if it would be the same, so that a selection or a touch in it lasts. */
export function fill(parent: HTMLElement, ...children: Child[]): void {
  const [old, wanted] = [[...parent.childNodes], [...h('div', '', children).childNodes]];
  if (old.length !== wanted.length || wanted.some((node, index) => !node.isEqualNode(old[index]!)))
    parent.replaceChildren(...wanted);
}

/** A list in which an item keeps its element for as long as it is listed, so that an element never changes meaning. */
export function keyedList<T>(
  keyOf: (item: T) => string,
  create: (item: T) => { element: HTMLElement; update(item: T): void },
): { element: HTMLElement; update(items: T[]): void } {
  const element = h('div', 'list');
  let rows = new Map<string, ReturnType<typeof create>>();
  return {
    element,
    update(items) {
      const old = rows;
      rows = new Map(items.map((item) => [keyOf(item), old.get(keyOf(item)) ?? create(item)]));
      for (const [key, row] of old) if (!rows.has(key)) row.element.remove();
      for (const [index, item] of items.entries()) {
        const row = rows.get(keyOf(item))!;
        row.update(item);
        if (element.children[index] !== row.element) element.insertBefore(row.element, element.children[index] ?? null);
      }
    },
  };
}

/** Each line is a block of its own, so that one which wraps cannot pose as two. */
export const block = (classes: string, lines: Child[]): HTMLElement =>
  h(
    'div',
    `block ${classes}`,
    lines.map((line) => h('div', '', line)),
  );
